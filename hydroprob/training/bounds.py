"""This module reports the parameters of HBV that a calibration has pushed to a bound."""

import numpy as np

from hydroprob.calibration.bounds import at_bounds, longest_routing_days
from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.hydrology.calibrated import CalibratedHBV
from hydroprob.io.names import listed
from hydroprob.model.notes import Note


def basins_at_bounds(checkpoint: Checkpoint) -> dict[tuple[str, str], list[str]]:
    """For each parameter and side, `lower` or `upper`, the basins in which most parameter sets end at that bound."""
    hydrology, stats = checkpoint.chain.hydrology, checkpoint.stats.to(checkpoint.device)
    if not isinstance(hydrology, CalibratedHBV):
        return {}
    found = at_bounds(hydrology.model, stats.parameters.flatten(1, 2), stats.area).cpu().numpy()
    basins = np.array(checkpoint.metadata.basins)
    return {
        (name, side): basins[found[:, column, at]].tolist()
        for column, name in enumerate(hydrology.model.names)
        for at, side in enumerate(("lower", "upper"))
        if found[:, column, at].any()
    }


def summary(checkpoint: Checkpoint) -> list[str]:
    """The lines that a training prints."""
    is_alone = len(checkpoint.metadata.basins) == 1
    lines = [
        f"  {name} at its {side} bound" + ("" if is_alone else f" in {listed(basins, 4)}")
        for (name, side), basins in basins_at_bounds(checkpoint).items()
    ]
    heading = "Most of HBV's parameter sets end at a bound, which may point to an error in the data or the model:"
    return [heading, *lines] if lines else []


def routing_notes(checkpoint: Checkpoint) -> list[Note]:
    """A routing at its bound mistimes floods, so each forecast says so."""
    notes = []
    for basin in basins_at_bounds(checkpoint).get(("routing_base", "upper"), []):
        days = longest_routing_days(float(checkpoint.stats.area[checkpoint.metadata.basins.index(basin)]))
        text = f"HBV's routing is at its bound of {days:g} days for this area, so its floods may come too early"
        notes.append(Note(text, basin, "model", audience="operator"))
    return notes
