"""This module runs the whole-record checks of `inspect`, and compares them with what the model knows of the basins."""

from collections import Counter

import numpy as np
import xarray as xr

from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data import units
from hydroprob.data.quality import plausibility
from hydroprob.data.quality.flags import QualityFlag, remove_flagged
from hydroprob.durations import YEAR
from hydroprob.forecasting.weather_control import CheckedRecord
from hydroprob.model.notes import Note

# An area that differs by the first factor gets a note. Beyond the second, it is checked against the flow.
OTHER_AREA, WRONG_AREA = 1.02, 1.5
CHECKED_YEARS = 3  # The last of the record. A fault that ended before them no longer matters to the forecast.
FEW_FLAGS = 3
AS_IN_TRAINING = 2.0  # An unusual water balance is accepted if the training had the same within this factor.


def with_checked_area(checkpoint: Checkpoint, record: xr.Dataset, first_issue: int) -> tuple[xr.Dataset, list[Note]]:
    """Return the record with the training's area where its own differs widely and fits the flow worse, and notes."""
    position = np.array(checkpoint.positions(record))
    given = record["area"].values
    trained = np.where(position < 0, np.nan, checkpoint.stats.area.cpu().numpy()[position])
    apart, area, notes = np.abs(np.log(given / trained)), given.copy(), []
    for row in np.flatnonzero(apart > np.log(OTHER_AREA)).tolist():
        text = f"the area is given as {given[row]:g} km2, but the model was trained with {trained[row]:g} km2"
        if apart[row] > np.log(WRONG_AREA) and _fits_training_area(checkpoint, record, row, position[row], first_issue):
            area[row], text = trained[row], f"{text}, which is used"
        notes.append(Note(text, str(record["basin"].values[row]), "plausibility", remedy="check data.area_km2"))
    return record.assign(area=record["area"].copy(data=area)), notes


def _fits_training_area(checkpoint: Checkpoint, record: xr.Dataset, row: int, position: int, first_issue: int) -> bool:
    """Whether the runoff up to the first issue time is nearer to the training's with the training's area."""
    metadata, stats = checkpoint.metadata, checkpoint.stats
    if "discharge" not in record or not units.is_volume(unit := record["discharge"].attrs["units"]):
        return units.is_volume(metadata.discharge_unit)
    flow = record["discharge"].values[row, : first_issue + 1]
    if not (flow > 0).any():
        return True
    areas = np.array([float(stats.area[position]), record["area"].values[row]])
    means = np.nanmean(flow) * units.flow_factor(unit, metadata.unit, areas, metadata.step_hours)
    with_trained, with_given = np.broadcast_to(np.abs(np.log(means / float(stats.scale[position]))), 2)
    return bool(with_trained <= with_given)


def on_plausibility(checkpoint: Checkpoint, checked: CheckedRecord, stop: int) -> list[Note]:
    """Return notes on signs that the record up to the step `stop` was misread, unless the training had the same."""
    series = checked.series
    unread = ["pet"] * (series.latitude is not None) + ["simulated"] * (series.simulated is None)
    unread += ["precipitation", "pet"] * (series.forcing is None) + [
        "discharge",
        "simulated",
    ] * checkpoint.forecasts_level
    checked_steps = slice(max(0, stop - series.steps(CHECKED_YEARS * YEAR)), stop)
    record = remove_flagged(checked.given, _isolated_rain_flags(checked)).isel(time=checked_steps)
    notes = []
    for finding in plausibility.findings(record.drop_vars(unread, errors="ignore")):
        if finding.sign != "stuck gauge" and not _is_as_in_training(checkpoint, checked, finding):
            notes.append(Note(finding.seen, series.ids[finding.basin], "plausibility", remedy=finding.remedy))
    return notes


def _isolated_rain_flags(checked: CheckedRecord) -> list[QualityFlag]:
    """Return the flags of precipitation in basins that have few. Such values say nothing about the record's unit."""
    flags = [flag for flag in checked.flags if flag.variable == "precipitation" and flag.is_left_out]
    counts = Counter(flag.basin for flag in flags)
    return [flag for flag in flags if counts[flag.basin] <= FEW_FLAGS]


def _is_as_in_training(checkpoint: Checkpoint, checked: CheckedRecord, finding: plausibility.Finding) -> bool:
    stats, row = checked.series.stats, finding.basin
    if not checkpoint.was_trained or checked.series.basin[row] < 0 or "weather" not in stats:
        return False
    rain, _, pet = (stats.weather[row].nanmean(0) * (24 / checked.series.step_hours)).tolist()
    usual = {"runoff ratio": float(stats.scale[row]) / max(rain, 1e-6), "precipitation": rain, "PET": pet}
    if finding.sign == "runoff ratio" and usual[finding.sign] < 0.1 and finding.size < 0.1:
        return True  # A dry river's runoff differs tenfold from year to year.
    return (
        finding.sign in usual
        and usual[finding.sign] / AS_IN_TRAINING < finding.size < usual[finding.sign] * AS_IN_TRAINING
    )
