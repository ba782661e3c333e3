"""This module makes synthetic weather forecasts for any river, with the errors of real rain forecasts."""

from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.errors import InputError
from hydroprob.io import netcdf_files
from hydroprob.postprocess.pretrained.faults import Faults

NEAREST = 5  # A forecast is drawn from this many real ones, whose observed rain is closest to the river's.
MEAN_SHARE = 0.3  # the share of the forecasts that are an ensemble mean, smooth like those of learned weather models
HEAVY = 0.97  # The quantile of the rain by which a forecast is scaled to the river.
SKILFUL_DAYS = 9  # Where no real forecast reaches, the chance of the right day's rain fades over this time.


class RainArchive(NamedTuple):
    """Real forecasts and the rain that fell, in multiples of its `HEAVY` quantile."""

    members: Float[Tensor, "issue lead member"]
    observed: Float[Tensor, "issue lead"]


class WeatherErrors:
    """Lends the bias, misses and false alarms of real forecasts to the rain of any river."""

    def __init__(self, archives: list[RainArchive]) -> None:
        self.archives = sorted(archives, key=lambda each: -each.observed.shape[1])

    @classmethod
    def read(cls, paths: list[Any], device: torch.device) -> Self:
        """From NetCDF files with daily `precipitation(issue, lead_time, member)` and `observed_precipitation`."""
        return cls([RainArchive(*(each.to(device) for each in _read_archive(Path(path)))) for path in paths])

    def forecast_of(
        self,
        weather: Float[Tensor, "window issue lead 3"],
        past_rain: Float[Tensor, "window day"],
        error_share: Float[Tensor, " window"],
        faults: Faults,
    ) -> Float[Tensor, "window issue lead 3"]:
        """Single daily forecasts of `weather`, with the share `error_share` of a real forecast's error."""
        rain, temperature, pet = weather.unbind(-1)
        windows, issues, leads = rain.shape
        lead = torch.arange(1, leads + 1, device=rain.device)
        other_day = (past_rain.shape[1] * faults.uniform(windows, issues * leads)).long()
        is_skilful = faults.uniform(*rain.shape) < (-((lead / SKILFUL_DAYS) ** 1.5)).exp()
        forecast = rain.where(is_skilful, past_rain.gather(1, other_day).view_as(rain))
        heavy = past_rain.quantile(HEAVY, dim=1).clamp(min=1)[:, None, None]
        # The longest archive goes first. Each shorter one then takes the early leads of its share of the windows.
        for number, archive in enumerate(self.archives):
            known = min(leads, archive.observed.shape[1])
            borrowed = heavy * _borrow(archive, (rain / heavy)[..., :known], faults)
            is_taken = faults.uniform(windows, 1, 1) < 1 / (number + 1)
            forecast[..., :known] = borrowed.where(is_taken, forecast[..., :known])
        share = error_share[:, None, None]
        drift = 0.8 * faults.normal(*rain.shape).cumsum(-1) * (10 / lead).clamp(max=1).sqrt()
        forecast = torch.lerp(rain.sqrt(), forecast.sqrt(), share).square().where(share > 0, rain)
        return torch.stack([forecast, temperature + share * drift, pet], dim=-1)


def borrow_ensembles(
    archive: RainArchive, rain: Float[Tensor, "case lead"], faults: Faults
) -> Float[Tensor, "case lead member"]:
    """Real ensembles after which the rain fell much as `rain` did, which is in multiples of its `HEAVY` quantile."""
    observed = archive.observed[:, : rain.shape[1]]
    nearest = torch.cdist(rain.sqrt(), observed.sqrt()).topk(min(NEAREST, len(observed)), largest=False).indices
    issue = nearest.gather(1, (nearest.shape[1] * faults.uniform(len(rain), 1)).long())[:, 0]
    usual = observed.sum(1).mean()
    size = (rain.sum(1) + usual) / (observed[issue].sum(1) + usual)
    return archive.members[issue, : rain.shape[1]] * size[:, None, None]


def _borrow(archive: RainArchive, rain: Float[Tensor, "window issue lead"], faults: Faults) -> Tensor:
    """One member of a borrowed ensemble, or its mean."""
    members = borrow_ensembles(archive, rain.flatten(0, 1), faults)
    one = members.take_along_dim((members.shape[2] * faults.uniform(len(members), 1, 1)).long(), dim=2)[..., 0]
    return members.mean(2).where(faults.uniform(len(members), 1) < MEAN_SHARE, one).view_as(rain)


def _read_archive(path: Path) -> RainArchive:
    try:
        data = netcdf_files.load(path)
        data = data.isel(basin=0) if "basin" in data.dims else data
        members, fallen = data["precipitation"].transpose(..., "lead_time", "member"), data["observed_precipitation"]
        if "time" in fallen.dims:
            by_lead = [fallen.reindex(time=data["issue_time"].values + lead) for lead in data["lead_time"].values]
            observed = np.stack(by_lead, axis=1)
        else:
            observed = fallen.transpose(..., "lead_time").values
        is_whole = np.isfinite(members.values).all((1, 2)) & np.isfinite(observed).all(1)
        heavy = max(float(np.quantile(observed[is_whole], HEAVY)), 1e-3)
    except (OSError, KeyError, ValueError, IndexError) as error:
        raise InputError(
            f"{path}: holds no rain ensembles to learn from; give a NetCDF file with daily precipitation(issue_time, "
            "lead_time, member) and observed_precipitation(time)"
        ) from error
    scaled = (torch.tensor(each[is_whole] / heavy, dtype=torch.float32).relu() for each in (members.values, observed))
    return RainArchive(*scaled)
