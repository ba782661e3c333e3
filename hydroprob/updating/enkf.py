"""This method runs an ensemble Kalman filter over the last few steps before each issue time."""

import torch
from torch import Tensor

from hydroprob.options import number_between, whole_number
from hydroprob.updating.base import FAST, IN_TRANSIT, SLOW, SNOW, SOIL, UpdateWindow, Windowed

LEAST_ERROR = 0.002  # mm/d: a dry river's gauge is not exact either


class EnsembleKalmanFilter(Windowed):
    """A square-root filter, which needs no perturbed observations.

    The members are centred on an unperturbed run at every step. Otherwise HBV's thresholds would turn the
    perturbations into a drift, and a perfect model would be corrected. Errors are standard deviations: relative ones
    for the gauge, the precipitation and the stores, and degC for the temperature.
    """

    noise: Tensor  # [step + 1, 4, member], the same for every issue time

    def __init__(
        self,
        steps: int = 6,
        members: int = 16,
        gauge_error: float = 0.1,
        precipitation_error: float = 0.1,
        temperature_error: float = 1.0,
        store_error: float = 0.3,
        soil_error: float = 0.05,
    ) -> None:
        super().__init__(steps)
        self.runs = whole_number("updating.members", members, 5) + 1
        self.gauge_error = number_between("updating.gauge_error", gauge_error, 0, 1)
        self.precipitation_error = number_between("updating.precipitation_error", precipitation_error, 0, 1)
        self.temperature_error = number_between("updating.temperature_error", temperature_error, 0, 10)
        self.store_error = number_between("updating.store_error", store_error, 0, 1)
        self.soil_error = number_between("updating.soil_error", soil_error, 0, 1)
        self.register_buffer("noise", uncorrelated(4 * (steps + 1), members).view(steps + 1, 4, members))

    def assimilate(self, window: UpdateWindow) -> Tensor:
        # Members lie on the first axis, the unperturbed run foremost.
        model, mean = window.model, window.state
        first, *later = torch.nn.functional.pad(self.noise.to(mean.dtype), (1, 0))[..., None, None, None]
        capacity = model.coefficients(window.parameters).field_capacity
        relative = mean.new_zeros(self.runs, 1, 1, 1, model.state_size)
        relative[..., SNOW], relative[..., SOIL] = self.store_error * first[0], self.soil_error * first[1]
        relative[..., FAST:] = self.store_error * first[2, ..., None]
        relative[..., SLOW] = self.store_error * first[3]
        members = mean * relative.exp()

        for (forcing, observed, inside), noise in zip(window, later, strict=True):
            start = _physical(members * self._drift(noise, model.state_size, model.step_hours), capacity)
            flow, state = model(self._perturbed(forcing, noise), window.parameters, start)
            variance = (self.gauge_error * observed + LEAST_ERROR * model.step_hours / 24) ** 2
            members = analysis(state, flow, observed[..., None], variance[..., None]).where(inside, members)
        return _physical(members[0], capacity)

    def _drift(self, noise: Tensor, size: int, step_hours: float) -> Tensor:
        """Factors for the model's own error in a step, which keeps the filter from trusting the stores too much."""
        relative = noise.new_zeros(*noise.shape[1:], size)
        relative[..., FAST], relative[..., SLOW], relative[..., IN_TRANSIT:] = noise[2], noise[3], noise[2, ..., None]
        return (relative * (self.store_error * (step_hours / 24) ** 0.5 / 2)).exp()

    def _perturbed(self, forcing: Tensor, noise: Tensor) -> Tensor:
        factor, shift = (noise.new_full((*noise.shape[1:], 1, forcing.shape[-1]), fill) for fill in (1, 0))
        factor[..., 0, 0], shift[..., 0, 1] = (
            (self.precipitation_error * noise[0]).exp(),
            self.temperature_error * noise[1],
        )
        return torch.addcmul(shift, forcing, factor)


def analysis(state: Tensor, flow: Tensor, observed: Tensor, variance: Tensor) -> Tensor:
    """Update `state[1 + member, ..., size]` by one observation of `flow[1 + member, ..., 1]`; NaN changes nothing.

    The first row is the mean, and the others give the covariances. They come back centred on the new mean.
    """
    spread, flow_spread = state[1:] - state[1:].mean(0), flow[1:] - flow[1:].mean(0)
    known, degrees = observed.isfinite(), len(spread) - 1
    variance = variance.where(known, 1)
    total = flow_spread.square().sum(0) / degrees + variance
    gain = (spread * flow_spread).sum(0) * (known / (degrees * total))
    mean = state[0] + gain * (observed.nan_to_num() - flow[0])
    spread = torch.addcmul(spread, gain / (1 + (variance / total).sqrt()), flow_spread, value=-1)
    return torch.cat([mean[None], mean + spread])


def uncorrelated(series: int, members: int) -> Tensor:
    """Normal draws [series, member] with mean 0 and variance 1. Up to `members - 1` in a row are uncorrelated."""
    generator = torch.Generator().manual_seed(0)
    blocks = []
    for first in range(0, series, members - 1):
        draws = torch.randn(members, min(members - 1, series - first), generator=generator, dtype=torch.float64)
        blocks.append(torch.linalg.qr(draws - draws.mean(0)).Q.T * (members - 1) ** 0.5)
    return torch.cat(blocks).float().contiguous()


def _physical(state: Tensor, field_capacity: Tensor) -> Tensor:
    state = state.clamp(min=0)
    return state.select_scatter(state[..., SOIL].minimum(field_capacity), -1, SOIL)
