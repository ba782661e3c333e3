"""This module implements vector autoregression with the model's flow as exogenous input (Bogner et al. 2016)."""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.options import whole_number
from hydroprob.postprocess.hup import ErrorCorrection, Normal
from hydroprob.postprocess.per_lead import filled
from hydroprob.transforms import interpolate


class VARX(ErrorCorrection):
    """Each lead is regressed on `lags` steps of the error and of the simulation up to the issue time, and on `lags`
    steps of the model's flow up to the valid time.
    """

    title = "VARX"
    ridge = 1e-5
    filters: Float[Tensor, "step term"]  # from a stretch of a series, oldest first, to its terms

    def __init__(self, lags: int = 3, transform: str = "nqt") -> None:
        super().__init__(transform)
        self.register_buffer("filters", torch.eye(whole_number("postprocessor.lags", lags, 1)), persistent=False)

    @property
    def width(self) -> int:
        return 1 + 3 * self.filters.shape[1]

    def history_steps(self, step_hours: float) -> int:
        return len(self.filters)

    def terms(self, normal: Normal, leads: slice) -> Tensor:
        # The model's flow is the simulation and then the forecast, in straight lines between uneven leads.
        past = torch.arange(1 - len(self.filters), 1).to(normal.lead)
        times = torch.cat([past - 1e-4 * (normal.lead[0] <= 0), normal.lead])
        wanted = (normal.lead[leads, None] + past).flatten().expand(len(times), -1)
        shares = interpolate(wanted, times.expand(len(times), -1), torch.eye(len(times)).to(times))
        weights = shares.unflatten(1, (-1, len(past))) @ self.filters
        model = filled(torch.cat([normal.simulated, normal.forecast], dim=2))
        ahead = torch.einsum("bit,tlf->blif", model, weights)

        error, simulated = (normal.observed - normal.simulated) @ self.filters, normal.simulated @ self.filters
        known = torch.cat([torch.ones_like(error[..., :1]), error, simulated], dim=2)
        return torch.cat([known[:, None].expand(-1, ahead.shape[1], -1, -1), ahead], dim=3)
