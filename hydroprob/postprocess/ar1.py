"""This module implements AR(1) error correction (Bogner et al. 2016)."""

from torch import Tensor

from hydroprob.postprocess.hup import ErrorCorrection, Normal


class AR1(ErrorCorrection):
    """The error at each lead is a share of the last known error."""

    title = "AR(1)"
    width = 1

    def __init__(self, transform: str = "nqt") -> None:
        super().__init__(transform)

    def terms(self, normal: Normal, leads: slice) -> Tensor:
        return (normal.observed - normal.simulated)[:, None].expand(-1, len(normal.lead[leads]), -1, -1)
