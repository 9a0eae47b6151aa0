"""Fits the few steps with which the default models sample, and scores them against many.

Each step runs the network at a time, and then makes the next x a sum of the first x and of all
predictions of x₀ so far. The times and the factors are fitted, and the networks stay as they are.
The curves are draws of the models' own priors. `crates/model/src/distilled.rs` holds the result.
"""

from dataclasses import dataclass

import torch
from harness import ROOT
from torch import Tensor

from pytorch.compact import GaussianGuess, PytorchNetwork
from pytorch.trainer import checked_case

STEPS = 6
# The samples to be imitated take this many steps of DPM-Solver++.
REFERENCE_STEPS = 30
FITTED_CURVES = 400
SCORED_CURVES = 40
CURVES_PER_BATCH = 48
ITERATIONS = 300
# The loss adds this times the squared logarithm of the ratio of the spreads.
SPREAD_PENALTY = 30


@dataclass
class Schedule:
    """A sampler's steps, each with its ln((1 − t)/t) and a row of factors.

    A row holds the factor of the first x, and then that of each prediction of x₀.
    """

    log_snr: Tensor
    factors: Tensor


@dataclass
class Cases:
    """One network's guesses and starting noise, shaped curves × samples × components."""

    network: PytorchNetwork
    guess: GaussianGuess
    noise: Tensor

    def select(self, curves: Tensor) -> "Cases":
        """Returns the cases of the curves with these indices."""
        guess = GaussianGuess(*(part[curves] for part in self.guess))
        return Cases(self.network, guess, self.noise[curves])

    def sample(self, schedule: Schedule) -> Tensor:
        """Returns the principal components of each sample's root."""
        guess = GaussianGuess(*(part.flatten(0, 1) for part in self.guess))
        times = torch.sigmoid(-schedule.log_snr)[:, None, None]
        x = self.network.start(guess, self.noise.flatten(0, 1), times[0])
        terms = [x]
        for t, factors in zip(times, schedule.factors, strict=True):
            terms.append(self.network.denoise(guess, x, t)[0])
            x = torch.stack(terms, 2) @ factors[: len(terms)]
        return (x * self.network.latent_units).view(self.noise.shape)


def draw_cases(name: str) -> tuple[Cases, Cases]:
    """Returns a built-in model's cases for fitting, and others for scoring."""
    path = ROOT / f"crates/model/models/{name}.safetensors"
    network = PytorchNetwork(path)
    for weight in network.weights.values():
        weight.requires_grad_(False)
    repeats = network.card["representation"]["repeats"]
    batch, _ = checked_case(network, path, repeats * (FITTED_CURVES + SCORED_CURVES))

    def cases(features: Tensor, samples: int) -> Cases:
        parts = network.encode(features)
        guess = GaussianGuess(*(part[:, None].expand(-1, samples, -1) for part in parts))
        spread = network.card["sampling"].get("spread", 1)
        return Cases(network, guess, spread * torch.randn(guess.mean.shape))

    fitted, scored = batch.features[::repeats].split([FITTED_CURVES, SCORED_CURVES])
    return cases(fitted, 3), cases(scored, 24)


def schedule_of(log_snr: Tensor, changes: Tensor | None = None) -> Schedule:
    """Returns the factors of DPM-Solver++(2M) at these times, plus the fitted `changes`."""
    steps = len(log_snr)
    times = torch.sigmoid(-log_snr)
    gaps = log_snr.diff()
    terms = torch.eye(steps + 1)
    changes = torch.zeros(steps, steps + 1) if changes is None else changes.tril(1)

    # A change counts for less as the noise falls, so that one learning rate suits all.
    rows = [terms[0]]
    for step, next_t in enumerate(times[1:]):
        ahead = gaps[step] / (2 * gaps[step - 1]) if step else 0
        target = terms[step + 1] + ahead * (terms[step + 1] - terms[step])
        sizes = torch.cat([next_t[None], (next_t.sqrt() / 2).expand(steps)])
        rows.append(torch.lerp(target, rows[-1], next_t / times[step]) + changes[step] * sizes)
    rows.append(terms[steps] + changes[-1] * torch.cat([times[-1:], torch.full([steps], 0.3)]))
    factors = torch.stack(rows[1:])

    # The latest prediction's factor is such that a known x₀ comes out exactly.
    signal = torch.cat([1 - times[1:], torch.ones(1)])
    missing = signal - factors[:, 0] * (1 - times[0]) - factors[:, 1:].sum(1)
    return Schedule(log_snr, factors + torch.diag_embed(missing, 1)[:steps])


def compare(samples: Tensor, reference: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Returns the samples' distance, that of their means, and the logarithm of their spread.

    Each is in units of the reference's spread, and averaged over the curves.
    """
    variance = reference.var(1).sum(1)
    difference = samples - reference
    return (
        (difference.square().mean(1).sum(1) / variance).sqrt().mean(),
        (difference.mean(1).square().sum(1) / variance).sqrt().mean(),
        (samples.var(1).sum(1) / variance).log().mean() / 2,
    )


def fit_schedule(all_cases: list[Cases], reference: Schedule) -> Schedule:
    """Fits one schedule to the `reference`'s samples for all models, which take turns."""
    targets = [cases.sample(reference) for cases in all_cases]
    later_log_snr = torch.linspace(-1.9, 2.8, STEPS - 1).requires_grad_()
    changes = torch.zeros(STEPS, STEPS + 1).requires_grad_()
    optimiser = torch.optim.Adam([later_log_snr, changes], lr=0.03, betas=(0.9, 0.99))
    decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, ITERATIONS)

    def schedule() -> Schedule:
        return schedule_of(torch.cat([reference.log_snr[:1], later_log_snr]), changes)

    for iteration in range(ITERATIONS):
        model = iteration % len(all_cases)
        curves = torch.randperm(FITTED_CURVES)[:CURVES_PER_BATCH]
        samples = all_cases[model].select(curves).sample(schedule())
        distance, _, log_spread = compare(samples, targets[model][curves])
        optimiser.zero_grad()
        torch.autograd.backward(distance + SPREAD_PENALTY * log_spread.square())
        torch.nn.utils.clip_grad_norm_([later_log_snr, changes], 1)
        optimiser.step()
        decay.step()
    with torch.no_grad():
        return schedule()


def distillation() -> None:
    """fits the default models' few steps, and compares them with DPM-Solver++ on other curves"""
    torch.manual_seed(0)
    cases = {name: draw_cases(name) for name in ("bosonic", "fermionic")}
    bosonic_fitting, _ = cases["bosonic"]
    first, last = bosonic_fitting.network.card["sampling"]["log_snr"]
    reference = schedule_of(torch.linspace(first, last, REFERENCE_STEPS))
    fitted = fit_schedule([fitting for fitting, _ in cases.values()], reference)
    for step, (log_snr, factors) in enumerate(zip(fitted.log_snr, fitted.factors, strict=True)):
        print(f"{log_snr:.4f}:", ", ".join(f"{factor:.5f}" for factor in factors[: step + 2]))

    schedules = {f"{steps}": schedule_of(torch.linspace(first, last, steps)) for steps in (16, 6)}
    print("| Model | Steps | Distance of a sample | Of the mean | Spread |")
    for name, (_, scoring) in cases.items():
        target = scoring.sample(reference)
        for steps, schedule in {**schedules, f"{STEPS}, distilled": fitted}.items():
            distance, bias, log_spread = compare(scoring.sample(schedule), target)
            print(f"| {name} | {steps} | {distance:.3f} | {bias:.3f} | {log_spread.exp():.3f} |")
