"""A built-in model's network, sampler and training step in eager PyTorch, to be timed beside ours.

It takes the same short cuts as a careful user would: a curve is encoded once, and what depends on
the time alone is computed once a step.
"""

import json
from pathlib import Path
from typing import NamedTuple

import torch
from safetensors import safe_open
from torch import Tensor
from torch.nn import functional

TIME_FREQUENCIES = torch.tensor([0.15, 0.3, 0.55, 0.9, 1.4, 2.2])
LEADING_DEVIATION = 4.0
LEAST_NARROWING = 0.05


class Guess(NamedTuple):
    mean: Tensor
    deviation: Tensor
    context: Tensor


def normalise(x: Tensor) -> Tensor:
    return x * (x.square().mean(1, keepdim=True) + 1e-5).rsqrt()


class Twin:
    def __init__(self, model: Path) -> None:
        with safe_open(model, "pt") as file:
            self.card = json.loads(file.metadata()["acctl"])["description"]
            self.bases = {name: file.get_tensor(name).float() for name in file.keys()}
        self.weights = {
            name.removeprefix("network."): tensor.requires_grad_()
            for name, tensor in self.bases.items()
            if name.startswith("network.")
        }
        deviation = self.bases["root.deviation"]
        self.units = (deviation * deviation[0]).sqrt() / LEADING_DEVIATION
        self.prior = deviation / self.units

    def linear(self, name: str, x: Tensor) -> Tensor:
        return torch.addmm(self.weights[f"{name}.bias"], x, self.weights[f"{name}.weight"])

    def feed_forward(self, name: str, x: Tensor) -> Tensor:
        return self.linear(f"{name}.down", self.linear(f"{name}.up", x).relu_().square())

    def modulated(self, name: str, x: Tensor, context: Tensor) -> Tensor:
        scale, shift = (self.linear(f"{name}.{part}", context) for part in ("scale", "shift"))
        return torch.addcmul(shift, normalise(x), scale + 1)

    def guess(self, features: Tensor) -> Guess:
        hidden = self.linear("features", features)
        for k in range(self.card["network"]["encoder_blocks"]):
            hidden = hidden + self.feed_forward(f"encoder.{k}", normalise(hidden))
        narrowing = self.linear("log_deviation", normalise(hidden)).exp() + LEAST_NARROWING
        mean, context = (self.linear(name, hidden) for name in ("mean", "curve_context"))
        return Guess(mean * self.prior, narrowing * self.prior, context)

    def denoise(self, guess: Guess, x: Tensor, t: Tensor) -> tuple[Tensor, Tensor]:
        """The prediction of x₀, and the error that the guess alone would leave."""
        angles = ((1 - t) / t).log() * TIME_FREQUENCIES
        time = torch.stack([angles.sin(), angles.cos()], 2).flatten(1)
        context = functional.relu(guess.context + self.linear("time_context", time))
        mean, deviation = guess.mean.detach(), guess.deviation.detach()
        inverse = ((deviation * (1 - t)).square() + t * t).rsqrt()
        surprise = (x - mean * (1 - t)) * inverse
        gaussian = torch.addcmul(mean, surprise, deviation.square() * (1 - t) * inverse)
        hidden = self.linear("input", torch.cat([surprise, gaussian / self.prior], 1))
        for k in range(self.card["network"]["blocks"]):
            normed = self.modulated(f"blocks.{k}.norm", hidden, context)
            hidden = hidden + self.feed_forward(f"blocks.{k}.feed_forward", normed)
        missed = self.linear("output", self.modulated("output_norm", hidden, context))
        expected_error = deviation * inverse * t
        return torch.addcmul(gaussian, missed, expected_error), expected_error

    def loss(self, features: Tensor, clean: Tensor, noisy: Tensor, t: Tensor) -> Tensor:
        repeats = self.card["representation"]["repeats"]
        guess = Guess(
            *(part.repeat_interleave(repeats, 0) for part in self.guess(features[::repeats]))
        )
        x0, expected_error = self.denoise(guess, noisy, t)
        score = (guess.mean - clean) / guess.deviation
        terms = ((x0 - clean) / expected_error).square() + score.square() / 2
        terms = terms + (guess.deviation / self.prior).log()
        return terms.mean(0) @ self.prior / self.prior.sum()

    def sample(self, features: Tensor, noise: Tensor) -> Tensor:
        """An x₀ for each row of `noise`, by DPM-Solver++(2M)."""
        sampling, guess = self.card["sampling"], self.guess(features)
        times = torch.sigmoid(-torch.linspace(*sampling["log_snr"], sampling["steps"]))[
            :, None, None
        ]
        spread = ((guess.deviation * (1 - times[0])).square() + times[0].square()).sqrt()
        x = noise * spread + guess.mean * (1 - times[0])
        before = prediction = self.denoise(guess, x, times[0])[0]
        for now, after in zip(times, times[1:], strict=False):
            x = torch.lerp(torch.lerp(before, prediction, 1.5), x, float(after / now))
            before, prediction = prediction, self.denoise(guess, x, after)[0]
        return prediction

    def decode(self, latent: Tensor) -> Tensor:
        roots = torch.addmm(self.bases["root.mean"], latent * self.units, self.bases["root.axes"])
        return roots.relu_().square_().double()
