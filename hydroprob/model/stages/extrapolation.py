"""This stage widens the forecasts that exceed the highest flow of the training."""

from collections.abc import Sequence

import torch

from hydroprob.model.batch import ForecastBatch
from hydroprob.model.notes import Note
from hydroprob.model.recalibration import widened_beyond
from hydroprob.model.stage import Stage

WIDENING = 0.1  # Of the logarithm of flow, per normal score and per factor of e above the training's highest flow.


class Extrapolation(Stage):
    """Moves a quantile outward the further it lies above the training's flows, where nothing was calibrated."""

    def __init__(self, widens: bool) -> None:
        super().__init__()
        self.constants = {"widening": WIDENING if widens else 0.0}

    def forward(self, batch: ForecastBatch) -> ForecastBatch:
        if batch.keeps_members:
            return batch
        highest = batch.inputs.series.stats.highest[:, None, None]
        return batch.with_quantiles(widened_beyond(batch.quantiles, highest, self.constants["widening"]))

    def notes(self, batch: ForecastBatch) -> Sequence[Note]:
        peaks = batch.cases.raw.nan_to_num(0, torch.inf).amax((1, 2, 3))
        notes = []
        for basin, factor in zip(batch.basins, (peaks / batch.inputs.series.stats.highest).tolist(), strict=True):
            if factor <= 1:
                continue
            if batch.inputs.is_one_forecast:
                text = (
                    "the raw forecast rises above any flow that the model was fitted to here, by a factor of up to "
                    f"{factor:.2f}"
                )
            else:
                text = "some raw forecasts rise above any flow that the model was fitted to here"
            notes.append(Note(f"{text}; there the correction is an extrapolation", basin, "extrapolation"))
        return notes
