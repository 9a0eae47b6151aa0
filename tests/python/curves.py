"""Makes curves of known spectra with NumPy alone, and runs the standalone command."""

import json
import os
import subprocess

import numpy as np

BETA = 4.0
TAU = np.linspace(0, BETA, 41)
FREQUENCIES = (2 * np.arange(40) + 1) * np.pi / BETA
SIGMA = 1e-4
WIDTH = 0.3
OMEGA = np.linspace(-8, 8, 1601)
STEP = OMEGA[1] - OMEGA[0]
# These keywords make a curve take a fraction of a second.
QUICK = {"samples": 20, "engine": "network"}
QUICK_FLAGS = ["--samples=20", "--engine=network"]


def gaussian(centre):
    return np.exp(-0.5 * ((OMEGA - centre) / WIDTH) ** 2) / (WIDTH * np.sqrt(2 * np.pi))


def noise(shape, seed=0):
    return SIGMA * np.random.default_rng(seed).normal(size=shape)


def exact_boson(centre):
    """Returns G(τ) for C(ω) = 2π·N(centre, WIDTH)."""
    kernel = np.exp(-np.outer(TAU, OMEGA)) + np.exp(-np.outer(BETA - TAU, OMEGA))
    return kernel @ (gaussian(centre) * (OMEGA > 0)) * STEP


def bosonic_stack(centres):
    return np.array([exact_boson(centre) for centre in centres]) + noise((len(centres), len(TAU)))


def fermion_in_time(spectrum):
    return -np.exp(-np.outer(TAU, OMEGA)) @ (spectrum / (1 + np.exp(-BETA * OMEGA))) * STEP


def fermion_in_frequency(spectrum, frequencies=FREQUENCIES):
    return (1 / (1j * frequencies[:, None] - OMEGA)) @ spectrum * STEP


def command(*arguments):
    """Runs the binary that cargo built, and returns its JSON."""
    words = [os.environ["ACCTL_BINARY"], *map(str, arguments), "--json"]
    return json.loads(subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout)


def spectrum_by_command(file, *flags):
    """Returns the columns of the spectrum that the binary finds for a file of one curve."""
    name = command("run", file, "--out=by-command", *flags)["curves"][0]["name"]
    return np.genfromtxt(f"by-command/{name}/spectrum.csv", delimiter=",", names=True)
