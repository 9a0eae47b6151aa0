"""Runs a plain stochastic analytic continuation (SAC), as a baseline for acctl's speed.

It follows Sandvik (Phys. Rev. E 94, 063308) and Shao and Sandvik (Phys. Rep. 1003, 1). A spectrum
is a sum of lines of equal weight, whose frequencies are sampled with the weight exp(−χ²/2Θ). Θ is
annealed until χ² stops falling, and then set so that χ² is its least plus half of √(2·least).

It is told the window and the norm. The moves are compiled, and work on only those directions of the
data that the noise lets through.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np
from spectra import Values, kernel_matrix

LINES = 200
# The grid has this many frequencies. A line between two of them is interpolated linearly.
GRID_POINTS = 2000
# A singular vector of the kernel is left out if the spectrum's whole weight, at any one frequency,
# would move the data along it by less than this many standard deviations.
NEGLIGIBLE_SIGNAL = 0.1
# Θ is divided by this from one stage of annealing to the next.
COOLING = 1.3
TARGET_ACCEPTANCE = 0.45
SWEEPS_PER_ROUND = 25
# Each Θ gets this many rounds. If the data are not fitted, annealing starts again with four times
# as many.
FIRST_ROUNDS = 4
LOWEST_THETA = 0.05
# The data are fitted if χ² is within this many times √(2n) of the number n of directions.
FIT_DEVIATIONS = 3
# The mean's sampling error is judged from the scatter between this many blocks.
BLOCKS = 8


def sweep(
    places: Values, rows: Values, residual: Values, reach: Values, theta: float, density: Values
) -> tuple[Values, float]:
    """Makes a round of sweeps, in each of which every line is moved in each of three ways.

    One line moves, or two keep their mean, or three keep their mean and their variance. `places`
    count in steps of the grid, and `rows` hold a line's whitened data at each of its points.

    Returns each way's rate of acceptance and the mean χ², and adds the mean masses to `density`.
    """
    accepted = np.zeros(3)
    moved = np.empty(3)
    trial = residual.copy()
    chi2 = (residual * residual).sum()
    total = 0.0
    for _ in range(SWEEPS_PER_ROUND):
        for move in range(3 * LINES):
            way = move % 3
            first = move // 3
            second = (first + np.random.randint(1, LINES // 2)) % LINES
            third = (second + np.random.randint(1, LINES // 2)) % LINES
            chosen = (first, second, third)
            step = reach[way] * (2 * np.random.random() - 1)
            moved[0] = places[first] + step
            moved[1] = places[second] - step
            if way == 2:
                # This turns the three about their mean, by the angle 2·atan(step/√3).
                mean = (places[first] + places[second] + places[third]) / 3
                for k in range(3):
                    across = places[chosen[(k + 1) % 3]] - places[chosen[(k + 2) % 3]]
                    along = (places[chosen[k]] - mean) * (3 - step * step)
                    moved[k] = mean + (along + 2 * step * across) / (3 + step * step)

            is_inside = True
            for k in range(way + 1):
                is_inside &= 0 <= moved[k] < GRID_POINTS - 1
            if not is_inside:
                continue
            for i in range(residual.size):
                trial[i] = residual[i]
            for k in range(way + 1):
                old = int(places[chosen[k]])
                new = int(moved[k])
                p = places[chosen[k]] - old
                q = moved[k] - new
                for i in range(residual.size):
                    trial[i] += (1 - p) * rows[old, i] + p * rows[old + 1, i]
                    trial[i] -= (1 - q) * rows[new, i] + q * rows[new + 1, i]
            trial_chi2 = 0.0
            for i in range(residual.size):
                trial_chi2 += trial[i] * trial[i]
            if trial_chi2 < chi2 + 2 * theta * np.random.exponential():
                chi2 = trial_chi2
                accepted[way] += 1
                for i in range(residual.size):
                    residual[i] = trial[i]
                for k in range(way + 1):
                    places[chosen[k]] = moved[k]
        total += chi2
        for place in places:
            density[int(place + 0.5)] += 1 / (SWEEPS_PER_ROUND * LINES)
    return accepted / (SWEEPS_PER_ROUND * LINES), total / SWEEPS_PER_ROUND


# Giving the types makes it compile here, and not while it is timed.
compiled_sweep = numba.njit("(f8[::1], f8[:, ::1], f8[::1], f8[::1], f8, f8[::1])", fastmath=True)(
    sweep
)


@dataclass
class Walker:
    """The state of the Markov chain, with the arguments of `sweep`."""

    places: Values
    rows: Values
    residual: Values
    reach: Values

    def run(self, theta: float, rounds: int, adapts: bool = False) -> tuple[Values, float]:
        """Returns the mean masses and the mean χ². If it `adapts`, it tunes the moves' reach."""
        density = np.zeros(GRID_POINTS)
        total = 0.0
        for _ in range(rounds):
            state = (self.places, self.rows, self.residual, self.reach)
            acceptance, chi2 = compiled_sweep(*state, theta, density)
            total += chi2
            if adapts:
                longest = [GRID_POINTS, GRID_POINTS, 2]
                self.reach = np.minimum(
                    self.reach * np.exp(2 * (acceptance - TARGET_ACCEPTANCE)), longest
                )
        return density / rounds, total / rounds


class AnnealingStage(NamedTuple):
    """One value of Θ, with the mean χ² there and the chain's state at its end."""

    theta: float
    chi2: float
    walker: Walker


class StochasticResult(NamedTuple):
    """The mean masses, and whether the data were fitted and the precision reached."""

    masses: Values
    is_finished: bool


def frequency_grid(window: Values) -> Values:
    return np.linspace(window[0], window[1], GRID_POINTS)


def anneal(rows: Values, data: Values, rounds: int, deadline: float) -> list[AnnealingStage]:
    """Cools from lines spread over the window, and returns the stages from hot to cold."""
    places = np.floor(np.linspace(0, GRID_POINTS - 2, LINES))
    residual = data - rows[places.astype(int)].sum(axis=0)
    walker = Walker(places, rows, residual, np.array([GRID_POINTS / 10, GRID_POINTS / 10, 1]))
    theta = max(float(residual @ residual) / LINES, 10)
    stages: list[AnnealingStage] = []
    while not stages or (theta > LOWEST_THETA and time.process_time() < deadline):
        _, chi2 = walker.run(theta, rounds, adapts=True)
        copy = Walker(walker.places.copy(), rows, walker.residual.copy(), walker.reach)
        stages.append(AnnealingStage(theta, chi2, copy))
        theta /= COOLING
    return stages


def continue_curve(
    kernel: str,
    tau: Values,
    g: Values,
    sigma: float,
    window: Values,
    is_precise: Callable[[Values], bool],
    seconds: float,
) -> StochasticResult:
    """Continues a curve with G(0) = 1 or ∫A dω = 1, and gives up after this much processor time.

    It samples until `is_precise` holds for the masses of its blocks.
    """
    deadline = time.process_time() + seconds
    matrix = kernel_matrix(kernel, tau, frequency_grid(window))
    norms = matrix[0] + matrix[-1] if kernel == "fermionic" else matrix[0]
    signals = matrix / norms / sigma
    directions = np.linalg.svd(signals[:, ::10], full_matrices=False)[0]
    directions = directions[:, np.abs(directions.T @ signals).max(axis=1) > NEGLIGIBLE_SIGNAL]
    rows = np.ascontiguousarray(signals.T @ directions / LINES)
    data = directions.T @ g / sigma
    # This is the part of χ² in the directions that were left out, which no move can change.
    irreducible = np.sum((g / sigma - directions @ data) ** 2)

    rounds = FIRST_ROUNDS
    fitting_chi2 = data.size + FIT_DEVIATIONS * np.sqrt(2 * data.size)
    stages = anneal(rows, data, rounds, deadline)
    while stages[-1].chi2 > fitting_chi2 and time.process_time() < deadline:
        rounds *= 4
        slower = anneal(rows, data, rounds, deadline)
        stages = min(stages, slower, key=lambda run: run[-1].chi2)
    least_chi2 = stages[-1].chi2
    target_chi2 = least_chi2 + np.sqrt(2 * (least_chi2 + irreducible)) / 2
    theta, _, walker = next(stage for stage in stages if stage.chi2 <= target_chi2)

    # Each time the run is doubled, its blocks are joined in pairs.
    rounds = FIRST_ROUNDS
    blocks = np.array([walker.run(theta, rounds)[0] for _ in range(BLOCKS)])
    while not is_precise(blocks / norms) and time.process_time() < deadline:
        rounds *= 2
        later = [walker.run(theta, rounds)[0] for _ in range(BLOCKS // 2)]
        blocks = np.vstack([(blocks[::2] + blocks[1::2]) / 2, later])
    is_finished = least_chi2 <= fitting_chi2 and is_precise(blocks / norms)
    return StochasticResult(blocks.mean(axis=0) / norms, bool(is_finished))
