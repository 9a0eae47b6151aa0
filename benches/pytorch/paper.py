"""Implements the paper's diffusion transformer in PyTorch, to time beside ours.

It reads one of acctl's model files, and uses PyTorch's fused attention, norms and convolution.
"""

import json
import math
from pathlib import Path

import torch
from safetensors import safe_open
from torch import Tensor
from torch.nn import functional

CORE = "denoiser_trans_block"
# The network sees a curve as this many channels.
CHANNELS = 4
HIGHEST_TIME_FREQUENCY = 1000


class PytorchPaperNetwork:
    """The transformer of one of acctl's model files, with that file's weights."""

    def __init__(self, model: Path, device: str = "cpu") -> None:
        with safe_open(model, "pt", device=device) as file:
            self.sizes = json.loads(file.metadata()["acctl"])["description"]["network"]
            self.weights = {
                name.removeprefix("network."): file.get_tensor(name).float().requires_grad_()
                for name in file.keys()
                if name.startswith("network.")
            }
        count = self.sizes["time_features"] // 2
        log_frequencies = torch.linspace(0, math.log(HIGHEST_TIME_FREQUENCY), count)
        self.angular_speeds = math.tau * log_frequencies.exp().to(device)

    def linear(self, name: str, x: Tensor) -> Tensor:
        bias = self.weights.get(f"{name}.bias")
        weight = self.weights[f"{name}.weight"]
        return functional.linear(x, weight.T, None if bias is None else bias[0])

    def norm(self, name: str, x: Tensor) -> Tensor:
        scale = self.weights[f"{name}.weight"][0]
        return functional.layer_norm(x, scale.shape, scale, self.weights[f"{name}.bias"][0])

    def attend(self, *query_key_value: Tensor) -> Tensor:
        """Applies multi-head attention to tensors of examples × tokens × width."""
        heads = self.sizes["heads"]
        query, key, value = (x.unflatten(2, (heads, -1)).transpose(1, 2) for x in query_key_value)
        attended = functional.scaled_dot_product_attention(query, key, value)
        return attended.transpose(1, 2).flatten(2)

    def convolve(self, name: str, x: Tensor) -> Tensor:
        """Mixes each channel over three tokens. Channels stay last in memory, which is quickest."""
        taps = self.weights[f"{name}.weight"].T[:, None, None, :]
        bias = self.weights[f"{name}.bias"][0]
        image = x.transpose(1, 2)[:, :, None, :]
        mixed = functional.conv2d(image, taps, bias, padding=(0, 1), groups=len(bias))
        return mixed[:, :, 0, :].transpose(1, 2)

    def block(self, name: str, x: Tensor, context: Tensor) -> Tensor:
        joined = self.linear(f"{name}.self_attention.qkv_linear", self.norm(f"{name}.norm1", x))
        x = x + self.attend(*joined.chunk(3, 2))
        query = self.linear(f"{name}.cross_attention.q_linear", self.norm(f"{name}.norm2", x))
        key_value = self.linear(f"{name}.cross_attention.kv_linear", context)
        x = x + self.attend(query, *key_value.expand(len(x), -1, -1).chunk(2, 2))
        hidden = self.linear(f"{name}.mlp.mlp.0", self.norm(f"{name}.norm3", x))
        hidden = functional.gelu(self.convolve(f"{name}.mlp.mlp.1", hidden))
        return x + self.linear(f"{name}.mlp.mlp.3", hidden)

    def context(self, features: Tensor, t: Tensor) -> Tensor:
        """Returns a token for the diffusion time, and then one for each channel of the curve."""
        angles = t * self.angular_speeds
        hidden = self.linear("fourier_feats.1", torch.cat([angles.sin(), angles.cos()], 1))
        time_token = self.linear("fourier_feats.3", functional.gelu(hidden))
        channel_tokens = self.linear("label_proj", features.unflatten(1, (CHANNELS, -1)))
        return self.norm("norm", torch.cat([time_token[:, None], channel_tokens], 1))

    def loss(self, features: Tensor, clean: Tensor, noisy: Tensor, t: Tensor) -> Tensor:
        """Returns the mean squared error of the spectra that are predicted from `noisy`."""
        return functional.mse_loss(self.predict(features, noisy, t).float(), clean)

    def predict(self, features: Tensor, noisy: Tensor, t: Tensor) -> Tensor:
        """Predicts spectra. `features` and `t` have a row for each, or one for all."""
        context = self.context(features, t)
        embed = f"{CORE}.patchify_and_embed"
        patches = self.linear(f"{embed}.0", noisy.unflatten(1, (-1, self.sizes["patch"])))
        if self.sizes["patch_norm"]:
            patches = self.norm(f"{embed}.2", patches)
        x = self.norm(f"{embed}.4", self.linear(f"{embed}.3", patches))
        x = x + self.weights[f"{CORE}.pos_embed.weight"]
        for index in range(self.sizes["blocks"]):
            x = self.block(f"{CORE}.decoder_blocks.{index}", x, context)
        return self.linear(f"{CORE}.out_proj.0", x).flatten(1)
