"""The causal à trous wavelet transform (Bogner et al. 2016)."""

import pywt
import torch
from jaxtyping import Float
from torch import Tensor, nn

from hydroprob.errors import InputError
from hydroprob.method import Method

__all__ = ["ATrous"]


class ATrous(Method):
    """Split a series into `levels` details and a smooth, which sum to it. No coefficient reads a later step.

    The low-pass taps of the PyWavelets filter `wavelet` are scaled to sum to one, dilated by `2^level`, and applied
    to the present and the past only. With `trainable` the taps are learned; the sum still holds.
    """

    taps: Tensor

    def __init__(self, levels: int = 6, wavelet: str = "haar", trainable: bool = False) -> None:
        super().__init__()
        if wavelet not in pywt.wavelist(kind="discrete"):
            raise InputError(f"PyWavelets has no discrete wavelet {wavelet!r}; try haar, db2 or sym4")
        taps = torch.tensor(pywt.Wavelet(wavelet).rec_lo)
        taps = (taps / taps.sum()).repeat(levels, 1)  # the first tap weighs the present
        self.register_buffer("taps", taps)
        if trainable:
            self.make_trainable()

    def make_trainable(self) -> None:
        """Turn the taps [level, lag] into a parameter."""
        self.taps = nn.Parameter(self.taps.detach())

    @property
    def levels(self) -> int:
        """How many details there are; with the smooth, there is one band more."""
        return len(self.taps)

    @property
    def width(self) -> int:
        """How many steps a coefficient reads."""
        return (self.taps.shape[1] - 1) * (2**self.levels - 1) + 1

    def forward(self, series: Float[Tensor, "*batch time"]) -> Float[Tensor, "*batch time band"]:
        """[..., time, band] in the unit of `series[..., time]`: details from fine to coarse, then the smooth.

        Before its start the series is taken as constant.
        """
        steps = torch.arange(series.shape[-1], device=series.device)
        bands, smooth = [], series
        for level, taps in enumerate(self.taps / self.taps.sum(1, keepdim=True)):
            terms = [tap * smooth[..., (steps - lag * 2**level).clamp(min=0)] for lag, tap in enumerate(taps)]
            smoother = sum(terms[1:], terms[0])
            bands.append(smooth - smoother)
            smooth = smoother
        return torch.stack([*bands, smooth], dim=-1)

    def filters(self) -> Float[Tensor, "width band"]:
        """The weights that turn the last `width` steps, oldest first, into the coefficients of the last."""
        impulse = (torch.arange(self.width + 1, device=self.taps.device) == 1).to(self.taps.dtype)
        return self(impulse)[1:].flip(0)
