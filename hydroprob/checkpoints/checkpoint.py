"""This module defines the checkpoint, a fitted chain with its basin statistics, and matches records to it."""

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
import torch
import xarray as xr

from hydroprob.checkpoints import storage
from hydroprob.data import further, levels, records, steps, summaries, synthetic
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.periods import label
from hydroprob.data.tensors import RecordTensors, from_record, needs_temperature
from hydroprob.durations import YEAR
from hydroprob.errors import InputError, warn
from hydroprob.io.names import listed
from hydroprob.model.chain import Chain
from hydroprob.model.notes import Note
from hydroprob.plan import Plan
from hydroprob.words import counted


def _is_file_name(basin: str, source: str) -> bool:
    return source == synthetic.SOURCE or any(basin == PureWindowsPath(each).stem for each in source.split(", "))


@dataclass(frozen=True)
class Metadata:
    """Holds the facts about the training, as plain values."""

    basins: list[str]
    step_hours: float
    unit: str  # of flow inside the chain
    discharge_unit: str  # of the user's flow
    pet: str | None  # as `pet_source` gives it; None if the chain needs no weather
    period: list[str]  # first and last step
    leads: int  # how many steps the last lies ahead
    source: str
    climate: dict[str, Any]  # the axes of the flow climate in the basins' stats

    def training_steps(self, time: np.ndarray) -> slice:
        """Return the steps of `time` that lie in `period`. The slice may be empty."""
        first, last = (np.datetime64(each, "ns") for each in self.period)
        return slice(int(time.searchsorted(first)), int(time.searchsorted(last, "right")))


class AdoptedBasins(NamedTuple):
    """Holds the statistics that a regional model has computed for basins that were not in its training."""

    ids: list[str]
    stats: BasinStats

    @classmethod
    def of(cls, series: RecordTensors) -> "AdoptedBasins | None":
        """Return the new basins of `series`, or None if all its basins were in the training."""
        rows = (series.basin < 0).nonzero()[:, 0].tolist()
        return cls([series.ids[row] for row in rows], series.stats.of_basins(rows)) if rows else None

    def without(self, basins: set[str]) -> "AdoptedBasins | None":
        rows = [row for row, basin in enumerate(self.ids) if basin not in basins]
        return AdoptedBasins([self.ids[row] for row in rows], self.stats.of_basins(rows)) if rows else None


@dataclass(frozen=True)
class Checkpoint:
    """Holds a fitted chain, the statistics of each basin, and the config that it was built from."""

    chain: Chain
    stats: BasinStats
    metadata: Metadata
    config: dict[str, Any]
    identity: str = ""  # identifies the model to a state file; by default a digest of all that was fitted

    def save(self, path: str | Path, keep_earlier: bool = False) -> None:
        weights = {
            name: value.cpu().clone() if isinstance(value, torch.Tensor) else value
            for name, value in self.chain.state_dict().items()
        }
        stats = {name: values.cpu().clone() for name, values in self.stats.items()}
        content: dict[str, Any] = {
            "about": asdict(self.metadata),
            "config": self.config,
            "weights": weights,
            "sites": stats,
        }
        content["identity"] = self.identity
        storage.save("checkpoint", content, path, keep_earlier)

    @classmethod
    def load(cls, path: str | Path) -> "Checkpoint":
        content = storage.load("checkpoint", path)
        try:
            metadata = Metadata(**content["about"])
            with torch.random.fork_rng(devices=[]):
                chain = Chain(content["config"], metadata.step_hours)
            chain.load_state_dict(content["weights"])
            return cls(chain, BasinStats(content["sites"]), metadata, content["config"], content.get("identity", ""))
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        except (KeyError, TypeError, ValueError, AttributeError, RuntimeError) as error:
            raise InputError(f"{path}: is an incomplete or altered checkpoint; copy it again, or train anew") from error

    def __post_init__(self) -> None:
        if not self.identity:
            object.__setattr__(self, "identity", self._digest())

    def hydrology_digest(self) -> str:
        """Return a digest of everything that the stores in a state depend on."""
        digest = hashlib.sha256(repr((self.metadata.basins, self.metadata.step_hours, self.metadata.period)).encode())
        for name in ("scale", "parameters"):
            if name in self.stats:
                digest.update(self.stats[name].cpu().numpy().tobytes())
        return digest.hexdigest()[:16]

    def _digest(self) -> str:
        """Return a digest of all that was fitted. It ignores the tensors' names, which a migration may change."""
        fitted = [each for each in self.chain.state_dict().values() if isinstance(each, torch.Tensor) and each.numel()]
        digests = sorted(hashlib.sha256(each.cpu().contiguous().numpy().tobytes()).hexdigest() for each in fitted)
        described = (self.hydrology_digest(), self.metadata.leads, self.config["postprocessor"], digests)
        return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:16]

    @property
    def device(self) -> torch.device:
        return self.chain.device

    @property
    def plan(self) -> Plan:
        """What the training switched on and off. Checkpoints of formats 1 and 2 do not say."""
        return Plan.from_plain_values(self.config.get("plan", []))

    @property
    def was_trained(self) -> bool:
        """Whether it comes from `train`, and is not a model made for a first forecast."""
        return "cautions" not in self.config

    @property
    def notes(self) -> list[Note]:
        """The notes that apply to every forecast of this model."""
        cautions = [*self.config.get("cautions", []), *self.config.get("model_notes", [])]
        return [Note(each, kind="model") if isinstance(each, str) else Note(**each) for each in cautions]

    @property
    def unserved(self) -> dict[str, str]:
        """The basins for which a first forecast could not build a model, each with the cause."""
        return dict(self.config.get("unserved", {}))

    @property
    def inputs(self) -> dict[str, str]:
        """The further columns that the model reads, with their units."""
        return {} if self.chain.links is None else self.chain.links.inputs

    @property
    def forecasts_level(self) -> bool:
        """Whether it was trained with `target=level`, so that the chain's flow is a pseudo-discharge."""
        return "level_foot" in self.stats

    def as_flow(self, data: Any) -> Any:
        """Return a matched record, or what drives the leads, with its water levels converted to the chain's flow."""
        if not isinstance(data, xr.Dataset):
            return data
        if not self.forecasts_level:
            return data if "lead_time" in data.dims else levels.rated(data, self.config)
        data = data if "lead_time" in data.dims else data.drop_vars("discharge", errors="ignore")
        curve = levels.LevelCurve.of(self.stats.of_basins(self.positions(data)))
        return levels.model_as_flow(data, curve, self.metadata.unit)

    def matched(self, record: xr.Dataset) -> xr.Dataset:
        """Return the record's basins that this model can forecast, standardised and on the model's time step.

        A missing area or latitude is taken from the training.
        """
        record = records.standardise(record)
        source, known = records.source_of(record), self.metadata.basins
        if self.metadata.pet and not needs_temperature(self.metadata.pet):
            unread = ["temperature", *["pet"] * (self.metadata.pet == "latitude")]
            record = record.drop_vars(unread, errors="ignore")
        if record.sizes["time"] == 1:
            record = record.assign_attrs(step_hours=self.metadata.step_hours)
        record = self.chain.hydrology.on_step(record, self.metadata.step_hours)
        if record.attrs["step_hours"] != self.metadata.step_hours:
            raise InputError(
                f"{source}: has steps of {steps.in_words(record.attrs['step_hours'])}, but the model was "
                f"trained on {steps.in_words(self.metadata.step_hours)}; give a record with that step, or "
                f"average a finer one with data.step_hours={self.metadata.step_hours:g}"
            )
        ids = [str(each) for each in record["basin"].values]
        # A table of one river is named after its file, which need not be the file of the training.
        unnamed = (
            source == "the record" or _is_file_name(ids[0], source) or _is_file_name(known[0], self.metadata.source)
        )
        if len(ids) == len(known) == 1 and unnamed:
            record = record.assign_coords(basin=known)
        elif (new := [each for each in ids if each not in known]) and not self.chain.hydrology.adopts:
            if len(new) == len(ids):
                raise InputError(
                    f"{source}: has the basins {listed(ids, 4)}, but the model knows {listed(known, 4)}; choose among "
                    "those with data.basins=[...], train on these, or train with hydrology=regional"
                )
            warn(f"{source}: the model does not know {counted(len(new), 'basin')}, and leaves out: {listed(new, 4)}")
            left_out = f"The model does not know {listed(new, 4)}, so there is no forecast there."
            record = record.drop_sel(basin=new).assign_attrs(
                notes="\n".join([*record.attrs.get("notes", "").splitlines(), left_out])
            )
        position = np.array(self.positions(record))
        for name in ("area", "latitude"):
            own, checkpoint = (
                record[name].values,
                np.where(position < 0, np.nan, self.stats[name].cpu().numpy()[position]),
            )
            if (apart := np.abs(own - checkpoint) > (0.02 * checkpoint if name == "area" else 0.5)).any():
                warn(
                    f"{source}: gives the {name} {own[apart][0]:g}, but the model was trained with "
                    f"{checkpoint[apart][0]:g}; check that it is the same river"
                )
            record[name] = record[name].copy(data=np.where(np.isnan(own), checkpoint, own))
        return self.as_flow(further.standardised(record, self.inputs))

    def positions(self, record: xr.Dataset) -> list[int]:
        """Return the position of each of the record's basins among the training basins, or -1 for a new basin."""
        known = {name: position for position, name in enumerate(self.metadata.basins)}
        return [known.get(str(each), -1) for each in record["basin"].values]

    def series(self, record: xr.Dataset, first_issue: int, adopted: AdoptedBasins | None = None) -> RecordTensors:
        """Return a matched record as tensors, with its basins' statistics.

        The statistics of a new basin are taken from `adopted` if it is there, and are otherwise computed.
        """
        position, metadata = self.positions(record), self.metadata
        series = from_record(record, position, metadata.unit, metadata.pet, self.device, "forecasting")
        earlier = {basin: row for row, basin in enumerate(adopted.ids if adopted else ())}
        trained = [row for row, each in enumerate(position) if each >= 0]
        known = [row for row, basin in enumerate(series.ids) if position[row] < 0 and basin in earlier]
        new = [row for row, basin in enumerate(series.ids) if position[row] < 0 and basin not in earlier]
        parts = [self.stats.of_basins([position[row] for row in trained])] if trained else []
        if adopted and known:
            parts.append(adopted.stats.of_basins([earlier[series.ids[row]] for row in known]))
        if new:
            parts.append(self._adopt(series.of_basins(new), first_issue))
        order = np.argsort(trained + known + new).tolist()
        return replace(series, stats=summaries.joined(parts).of_basins(order).to(self.device))

    @torch.no_grad()
    def _adopt(self, series: RecordTensors, first_issue: int) -> BasinStats:
        """Compute new basins' statistics from the training years' weather, or else from that up to `first_issue`."""
        years = self.metadata.training_steps(series.time)
        if years.stop - years.start < series.steps(YEAR) - 1:
            years = slice(max(0, first_issue + 1 - series.steps(30 * YEAR)), first_issue + 1)
        if years.stop - years.start < series.steps(YEAR) - 1:
            raise InputError(
                f"{series.source}: basin {series.ids[0]} is new to the model, which needs a year of its weather before "
                f"{label(series.time[first_issue])} or within the training years; give a longer record"
            )
        series = series.during(slice(years.stop))
        series = series.with_stats(summaries.of_weather(series.during(years)))
        series = series.with_stats(self.chain.hydrology.adopt(series))
        simulated = self.chain.hydrology.run(series).simulated
        assert simulated is not None
        facts = series.stats | summaries.of_flow(replace(series, observed=simulated).during(years))[0]
        facts["highest"] = self.stats.highest.max().repeat(len(series.ids))  # the network serves all basins alike
        return BasinStats({name: facts[name].cpu() for name in self.stats})
