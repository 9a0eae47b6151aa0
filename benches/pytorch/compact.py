"""Implements a compact model's network, sampler and loss in eager PyTorch, to time beside ours.

It takes the same shortcuts as a careful user would: a curve is encoded once, and what depends on
the time alone is computed once a step.

A spectrum is encoded as a latent vector x₀. At the diffusion time t the network sees
x = (1 − t)·x₀ + t·ε, where ε is white noise, and predicts x₀. Tensors have a row for each example.
"""

import itertools
import json
from pathlib import Path
from typing import NamedTuple

import torch
from safetensors import safe_open
from torch import Tensor
from torch.nn import functional

# The network sees the time as sines and cosines of ln((1 − t)/t) at these frequencies.
TIME_FREQUENCIES = torch.tensor([0.15, 0.3, 0.55, 0.9, 1.4, 2.2])
# The first component of x₀ has this standard deviation under the prior.
LEADING_DEVIATION = 4.0
# The encoder's deviation is never less than this share of the prior's.
LEAST_NARROWING = 0.05
NORM_EPSILON = 1e-5


class GaussianGuess(NamedTuple):
    """The encoder's Gaussian guess at x₀, and the context that it gives the denoiser."""

    mean: Tensor
    deviation: Tensor
    context: Tensor


def rms_norm(x: Tensor) -> Tensor:
    """Divides each row by its root mean square."""
    return x * (x.square().mean(1, keepdim=True) + NORM_EPSILON).rsqrt()


class PytorchNetwork:
    """The network of one of acctl's model files, with that file's weights."""

    def __init__(self, model: Path) -> None:
        with safe_open(model, "pt") as file:
            self.card = json.loads(file.metadata()["acctl"])["description"]
            self.tensors = {name: file.get_tensor(name).float() for name in file.keys()}
        self.weights = {
            name.removeprefix("network."): tensor.requires_grad_()
            for name, tensor in self.tensors.items()
            if name.startswith("network.")
        }
        # x₀ holds the principal components of the spectrum's root, each in a unit of its own.
        deviation = self.tensors["root.deviation"]
        self.latent_units = (deviation * deviation[0]).sqrt() / LEADING_DEVIATION
        self.prior_deviation = deviation / self.latent_units

    def linear(self, name: str, x: Tensor) -> Tensor:
        return torch.addmm(self.weights[f"{name}.bias"], x, self.weights[f"{name}.weight"])

    def feed_forward(self, name: str, x: Tensor) -> Tensor:
        """Applies two linear layers, with a squared ReLU between them."""
        hidden = self.linear(f"{name}.up", x).relu_().square()
        return self.linear(f"{name}.down", hidden)

    def modulated_norm(self, name: str, x: Tensor, context: Tensor) -> Tensor:
        """Returns rms_norm(x)·(1 + scale) + shift, where the context gives scale and shift."""
        scale = self.linear(f"{name}.scale", context)
        shift = self.linear(f"{name}.shift", context)
        return torch.addcmul(shift, rms_norm(x), scale + 1)

    def encode(self, features: Tensor) -> GaussianGuess:
        """Turns the features of each curve into a guess at its x₀."""
        hidden = self.linear("features", features)
        for block in range(self.card["network"]["encoder_blocks"]):
            hidden = hidden + self.feed_forward(f"encoder.{block}", rms_norm(hidden))
        narrowing = self.linear("log_deviation", rms_norm(hidden)).exp() + LEAST_NARROWING
        return GaussianGuess(
            mean=self.linear("mean", hidden) * self.prior_deviation,
            deviation=narrowing * self.prior_deviation,
            context=self.linear("curve_context", hidden),
        )

    def denoise(self, guess: GaussianGuess, x: Tensor, t: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the prediction of x₀, and the error that the guess alone would leave."""
        angles = ((1 - t) / t).log() * TIME_FREQUENCIES
        time_features = torch.stack([angles.sin(), angles.cos()], 2).flatten(1)
        context = functional.relu(guess.context + self.linear("time_context", time_features))

        # If x₀ followed the guess, its mean given x would be `linear_estimate`.
        mean = guess.mean.detach()
        deviation = guess.deviation.detach()
        inverse_spread = ((deviation * (1 - t)).square() + t * t).rsqrt()
        standardised_x = (x - mean * (1 - t)) * inverse_spread
        gain = deviation.square() * (1 - t) * inverse_spread
        linear_estimate = torch.addcmul(mean, standardised_x, gain)

        # The blocks predict what that estimate misses, in units of its expected error.
        inputs = torch.cat([standardised_x, linear_estimate / self.prior_deviation], 1)
        hidden = self.linear("input", inputs)
        for block in range(self.card["network"]["blocks"]):
            normed = self.modulated_norm(f"blocks.{block}.norm", hidden, context)
            hidden = hidden + self.feed_forward(f"blocks.{block}.feed_forward", normed)
        missed = self.linear("output", self.modulated_norm("output_norm", hidden, context))
        expected_error = deviation * inverse_spread * t
        return torch.addcmul(linear_estimate, missed, expected_error), expected_error

    def loss(self, features: Tensor, clean: Tensor, noisy: Tensor, t: Tensor) -> Tensor:
        """Returns the denoiser's squared error plus the guess's negative log-likelihood.

        `clean` is x₀, and `noisy` is x at the times `t`. Each component of x₀ counts by its
        deviation under the prior.
        """
        # Each curve fills several neighbouring rows, so it is encoded once for all of them.
        repeats = self.card["representation"]["repeats"]
        encoded = self.encode(features[::repeats])
        guess = GaussianGuess(*(part.repeat_interleave(repeats, 0) for part in encoded))

        prediction, expected_error = self.denoise(guess, noisy, t)
        guess_error = (guess.mean - clean) / guess.deviation
        terms = ((prediction - clean) / expected_error).square() + guess_error.square() / 2
        terms = terms + (guess.deviation / self.prior_deviation).log()
        return terms.mean(0) @ self.prior_deviation / self.prior_deviation.sum()

    def start(self, guess: GaussianGuess, noise: Tensor, t: Tensor) -> Tensor:
        """Gives white `noise` the distribution that the guess implies for x at the time t."""
        spread = ((guess.deviation * (1 - t)).square() + t.square()).sqrt()
        return noise * spread + guess.mean * (1 - t)

    def sample(self, features: Tensor, noise: Tensor, steps: int) -> Tensor:
        """Returns an x₀ for each row of `noise`, drawn by DPM-Solver++(2M) for one curve."""
        sampling = self.card["sampling"]
        guess = self.encode(features)
        log_snr = torch.linspace(*sampling["log_snr"], steps)
        times = torch.sigmoid(-log_snr)[:, None, None]

        x = self.start(guess, noise, times[0])
        prediction, _ = self.denoise(guess, x, times[0])
        previous = prediction
        for t, next_t in itertools.pairwise(times):
            # The steps are even in log SNR, so this extrapolates the prediction by half a step.
            extrapolated = torch.lerp(previous, prediction, 1.5)
            x = torch.lerp(extrapolated, x, float(next_t / t))
            previous = prediction
            prediction, _ = self.denoise(guess, x, next_t)
        return prediction

    def decode(self, latent: Tensor) -> Tensor:
        """Rebuilds the root of each x₀'s spectrum, and squares it. A negative root gives 0."""
        components = latent * self.latent_units
        roots = torch.addmm(self.tensors["root.mean"], components, self.tensors["root.axes"])
        return roots.relu_().square_().double()
