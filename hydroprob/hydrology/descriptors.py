"""This module describes a basin without its gauge, by its attributes and its climate in the training years."""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob import ranks
from hydroprob.calibration.zones import normal_scores
from hydroprob.data.tensors import RecordTensors
from hydroprob.errors import InputError, warn
from hydroprob.transforms import interpolate

LAPSE_RATE = 0.0065  # degC per metre
HEIGHTS = {f"elevation_{name}": level for name, level in (
    ("min", 0.0), ("p10", 0.1), ("p25", 0.25), ("p50", 0.5), ("p75", 0.75), ("p90", 0.9), ("max", 1.0),
)}  # fmt: skip
# Hydrological signatures by their names in CAMELS and Caravan. They come from the gauge, in all years.
_FROM_A_GAUGE = ("q_", "q5", "q95", "high_q", "low_q", "zero_q", "runoff_ratio", "slope_fdc", "baseflow", "stream_elas",
                 "hfd_", "discharge", "streamflow", "flow_")  # fmt: skip


def at_hand(series: RecordTensors) -> list[str]:
    """The record's attributes that need no gauge and that every basin has."""
    names = sorted(name for name in series.attributes if not name.lower().startswith(_FROM_A_GAUGE))
    lacking = {name: series.attributes[name].isnan().nonzero()[:, 0].tolist() for name in names}
    for name, basins in lacking.items():
        if 0 < len(basins) < len(series.ids):
            warn(f"{series.source}: basin {series.ids[basins[0]]} has no {name}, so that attribute is used for none")
    whole = ranks.collect({name for name in names if not lacking[name]})
    return sorted(set.intersection(*whole))


def describe(series: RecordTensors, names: list[str]) -> Float[Tensor, "basin descriptor"]:
    columns = []
    for name in names:
        if name.lower().startswith(_FROM_A_GAUGE):
            raise InputError(f"the attribute {name} is computed from the gauge; take it out of hydrology.attributes")
        values = series.attributes.get(name, torch.full_like(series.observed[:, 0], torch.nan))
        if values.isnan().any():
            raise InputError(
                f"{series.source}: basin {series.ids[int(values.isnan().int().argmax())]} has no attribute {name}, "
                "which the model needs; add it, or train with hydrology.attributes=[...] naming only those at hand"
            )
        columns.append(values.clamp(min=0.01).log() if name == "area" else values)
    return torch.stack([*columns, *series.stats.climate.unbind(1)], dim=1)


def scaler(described: Float[Tensor, "basin descriptor"]) -> tuple[Tensor, Tensor]:
    """The mean over all processes' basins, and the inverse of the deviation. That is zero where all basins agree."""
    everyone = ranks.gather(described)
    deviation = everyone.std(0, correction=0)
    return everyone.mean(0), (deviation > 1e-6) / deviation.clamp(min=1e-6)


def zone_cooling(series: RecordTensors, zones: int) -> Float[Tensor, "basin zone"]:
    """How much colder than the basin's mean each band of equal area is. Without heights, all are alike."""
    like = series.observed[:, 0]
    given = {level: series.attributes[name] for name, level in HEIGHTS.items() if name in series.attributes}
    if len(given) < 2:
        return like.new_zeros(len(like), zones)
    shares = torch.special.ndtr(normal_scores(zones, like)).expand(len(like), -1)
    heights = interpolate(shares, like.new_tensor(list(given)).expand(len(like), -1), torch.stack([*given.values()], 1))
    return (LAPSE_RATE * (heights - heights.mean(1, keepdim=True))).nan_to_num()
