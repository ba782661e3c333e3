"""This module implements the causal à trous wavelet transform (Bogner et al. 2016)."""

import pywt
import torch
from jaxtyping import Float
from torch import Tensor, nn

from hydroprob.errors import InputError
from hydroprob.method import Method

__all__ = ["ATrous"]


class ATrous(Method):
    """Split a series into details at `levels` wavelet scales and a smooth component, which together sum to it.

    The transform is causal: no coefficient depends on a later step. `wavelet` names a PyWavelets filter. Its low-pass
    taps are normalised to sum to one, dilated by `2^j` at wavelet scale `j`, and applied only to the present and the
    past. With `trainable` the taps are learned, and the bands still sum to the series.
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
        """Turn the taps [wavelet scale, lag] into a trainable parameter."""
        self.taps = nn.Parameter(self.taps.detach())

    @property
    def levels(self) -> int:
        """The number of wavelet scales. The result has one more band, for the smooth component."""
        return len(self.taps)

    @property
    def width(self) -> int:
        """The number of time steps on which a coefficient depends."""
        return (self.taps.shape[1] - 1) * (2**self.levels - 1) + 1

    def forward(self, series: Float[Tensor, "*batch time"]) -> Float[Tensor, "*batch time band"]:
        """Transform `series` [..., time] to coefficients [..., time, band] in the same unit.

        The bands are the details from fine to coarse, and then the smooth component. The series is taken to be constant
        before its start.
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
        """Return the weights [width, band] that map the last `width` steps, oldest first, to the last coefficients."""
        impulse = (torch.arange(self.width + 1, device=self.taps.device) == 1).to(self.taps.dtype)
        return self(impulse)[1:].flip(0)
