"""The Python interface: train or load a `Forecaster`, and have it forecast, replay and verify."""

import copy
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import torch
import xarray as xr

from hydroprob import inputs, registry
from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data import limits
from hydroprob.data.periods import label
from hydroprob.errors import InputError
from hydroprob.forecasting import hindcasting, issuing, output, simulating, state_files
from hydroprob.forecasting.issuing import Issued
from hydroprob.forecasting.reading import reader_keys, with_other_plan
from hydroprob.forecasting.request import TRACES, Request
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.locking import locked
from hydroprob.options import device_of, one_of, whole_number
from hydroprob.settings import resolve, storable
from hydroprob.training import pretrained
from hydroprob.training.bounds import basins_at_bounds
from hydroprob.training.without_training_levels import fit_for_target

if TYPE_CHECKING:
    from hydroprob.verification import Verification

UNTRAINED_HYDROLOGIES = ("hbv", "external", "none")
SYNTHETIC = "The data are synthetic."


def train(record: Any = None, period: Sequence[Any] | None = None, **settings: Any) -> "Forecaster":
    """Fit a forecaster to `record`: a path, a DataFrame laid out as the table would be, or a Dataset.

    `period` is the first and the last valid time to train on. The `settings` are the keys of `hydroprob train --help`:

    - plain keys, as in `seed=1, leads=5`, and those of `data` with no prefix, as in `area_km2=1702`;
    - a method by name, as in `postprocessor="emos"`, or by your own class;
    - a method's keys, nested or dotted: `calibration={"steps": 50}`, `**{"postprocessor.network.epochs": 40}`;
    - `stages=[...]`, your own subclasses of `Stage` to add to the chain;
    - `weather=` and `forecasts=`, archives of past forecasts, as a path, a DataFrame or a Dataset;
    - `config=`, a YAML file or a dictionary of keys, which the others override;
    - `out=`, a folder for model.ckpt, config.yaml and TensorBoard's events. Without it nothing is written.
    """
    from hydroprob.training import run  # only training waits for Lightning

    config = resolve("train", settings, record, period, out=None)
    start = config["checkpoint"]
    if isinstance(start, Forecaster):
        start = copy.deepcopy(start._checkpoint)
    elif start is not None:
        start = load(start, "cpu", allow=config["allow"])._checkpoint
    result = run.train(config, start)
    forecaster = Forecaster(result.checkpoint)
    forecaster.validation_loss = result.validation_loss
    return forecaster


def load(path: str | Path, device: str | torch.device = "auto", *, allow: registry.Allowed = None) -> "Forecaster":
    """Open a checkpoint, or the model.ckpt in a run's folder. `auto` takes a CUDA device where there is one.

    A method that is neither hydroprob's nor registered by an installed package is built only if `allow` lists it: as
    a class, by its dotted name, or by its module's name.
    """
    path = Path(path).expanduser()
    with registry.allowing(allow):
        return Forecaster(Checkpoint.load(path / "model.ckpt" if path.is_dir() else path)).to(device)


def from_pretrained(
    record: Any, issue_time: Any = None, *,
    weights: str | Path | None = None, checks: bool = True, trust: Sequence[str] | None = None,
    target: str | None = None, rating: Any = None, hydrology: str | None = None, forecasts: Any = None,
    leads: int | None = None,
) -> "Forecaster":  # fmt: skip
    """A forecaster in seconds, without training, at any time step from 15 minutes to a day.

    It learns from the `record` up to `issue_time`, by default all. `hydrology` is one of:

    - `hbv`, the default, which needs a year of weather (90 days at steps under a day) and any flow, or none;
    - `external`, which corrects the record's `simulated` column, or another model's `forecasts`;
    - `none`, which forecasts from the gauge alone. It is chosen if the record has nothing else.

    `leads` is by default 10, or five days at steps under a day, or all that `forecasts` have. `weights` is a file that
    `pretrain` wrote, in place of the shipped one. `target` and `rating` are as in `train`. The forecasts' `notes` say
    how little it knew.
    """
    if inputs.keys(record)["path"] is None:
        raise InputError("a forecast needs data.path=..., the record of the river")
    archive = inputs.forecasts(forecasts)
    hydrology = one_of("hydrology", hydrology or ("hbv" if archive is None else "external"), UNTRAINED_HYDROLOGIES)
    keys = {"checks": checks, "trust": trust, "hydrology": hydrology, "leads": leads}
    config = storable(resolve("train", keys, out=None))
    start = pretrained.chosen_weights(weights or "auto")
    read = inputs.record(record).assign_attrs(further_inputs=inputs.keys(record).get("inputs"))
    return Forecaster(fit_for_target(read, issue_time, start, config, target, rating, archive))


class Forecaster:
    """A trained chain. Get one from `hydroprob.train` or `hydroprob.load`.

    Its methods share these arguments:

    - `record` is a path, a DataFrame or a Dataset, as `read_record` takes them;
    - `weather` drives the leads: "climatology", "observed", or weather forecasts as a path, a DataFrame or a Dataset;
    - `forecasts` takes its place for a model trained with `hydrology=external`: that model's flow forecasts;
    - each of the three may also be a dictionary of its reader's keys, as in `{"path": "a.csv", "timezone": 1}`. So
      `weather={"path": ..., "perfect": True}` takes weather forecasts as exactly what will happen;
    - `leads` is in time steps, by default those of the training; `quantiles` are the levels to give; `traces` is how
      many traces; `units` is that of flow, by default the record's;
    - `checks=False` takes every value as it is, and `trust` those of some times;
    - `online_calibration=False` keeps the training's spread;
    - `rating`, a file or a DataFrame of a rating curve or of gaugings, adds `level_quantile` and the traces `level`;
    - `volumes` are windows, as in `[3, [4, 10], ["04-01", "07-31"]]`, for `volume_quantile(basin, issue_time, window,
      quantile)` in `volume_units`; `volume_above` adds the chance of passing a volume, `volume_probability`;
    - `stores=True` adds HBV's `stores(basin, issue_time, lead_time, raw_member, store)` in mm.

    A forecast is a Dataset with `discharge_quantile(basin, issue_time, lead_time, quantile)`, the traces
    `discharge(basin, issue_time, lead_time, member)` and the flow before post-processing,
    `raw(basin, issue_time, lead_time, raw_member)`. Its attribute `notes` holds every caution about it, and
    `basin_notes` those about each basin, as JSON.
    A model that was trained with `target="level"` gives `level` in place of `discharge`, and `units` is m, cm or ft.
    """

    def __init__(self, trained: Checkpoint) -> None:
        self._checkpoint = trained
        self.validation_loss: float | None = None  # from `train`: the sum over the networks that it trained

    @property
    def basins(self) -> list[str]:
        """The ids of the training's basins."""
        return list(self._checkpoint.metadata.basins)

    @property
    def step_hours(self) -> float:
        """The time step, in hours."""
        return self._checkpoint.metadata.step_hours

    @property
    def gives_levels(self) -> bool:
        """Whether its forecasts have water levels: it was trained with `target="level"`, or holds a rating."""
        return self._checkpoint.forecasts_level or bool(self._checkpoint.config.get("ratings"))

    @property
    def plan(self) -> pd.DataFrame:
        """What its training switched on and off, and why: the columns `feature`, `status` and `reason`."""
        return pd.DataFrame(self._checkpoint.plan.as_plain_values(), columns=["feature", "status", "reason"])

    @property
    def training_period(self) -> tuple[np.datetime64, np.datetime64]:
        """The first and the last step of the training."""
        first, last = self._checkpoint.metadata.period
        return np.datetime64(first), np.datetime64(last)

    @property
    def parameters(self) -> xr.DataArray:
        """HBV's parameters on `(basin, member, zone, parameter)`, in the units of docs/parameters.md.

        The coordinate `at_bound` is `lower` or `upper` where most of a basin's sets end at that bound.
        """
        hydrology = self._checkpoint.chain.hydrology
        if not isinstance(hydrology, HBVHydrology):
            raise InputError("this model corrects another model or has none, so it has no HBV parameters")
        coords = {"basin": self.basins, "parameter": list(hydrology.model.names)}
        values = self._checkpoint.stats.parameters.cpu().numpy().copy()
        at_bound = xr.DataArray(np.full((len(self.basins), values.shape[-1]), "", "U5"), coords, ("basin", "parameter"))
        for (name, side), basins in basins_at_bounds(self._checkpoint).items():
            at_bound.loc[basins, name] = side
        return xr.DataArray(values, coords | {"at_bound": at_bound}, ("basin", "member", "zone", "parameter"))

    def __repr__(self) -> str:
        first, last = map(label, self.training_period)
        return f"<Forecaster: {len(self.basins)} basin(s), steps of {self.step_hours:g} h, trained {first} to {last}>"

    def to(self, device: str | torch.device) -> Self:
        """Move to `cpu`, `cuda` or `auto`."""
        self._checkpoint.chain.to(device_of(device))
        return self

    def save(self, path: str | Path) -> None:
        """Write a checkpoint, which `hydroprob.load` and the commands open."""
        self._checkpoint.save(path)

    def forecast(
        self, record: Any, weather: Any = None, issue_time: Any = None, *,
        forecasts: Any = None, leads: int | None = None, quantiles: Sequence[float] | None = None,
        traces: int = TRACES, units: str | None = None, state: str | Path | None = None,
        save_state: str | Path | None = None, seed: int = 0,
        checks: bool = True, trust: Sequence[str] | None = None, online_calibration: bool | None = None,
        rating: Any = None, volumes: Any = None, volume_units: str | None = None, volume_above: Any = None,
        stores: bool = False,
    ) -> xr.Dataset:  # fmt: skip
        """One forecast. `issue_time` is the last observed step, by default the record's; `weather` is climatology.

        With `state`, a file that `save_state` wrote, the record need only hold the steps since then.
        """
        request = Request(weather, forecasts, leads, quantiles, traces, units, seed, checks, trust, online_calibration)
        request = replace(request, rating=rating, volumes=volumes, volume_units=volume_units, volume_above=volume_above)
        request = replace(request, stores=stores)
        with nullcontext() if save_state is None else locked(Path(save_state).parent):
            issued = self._issue(record, issue_time, state, request)
            if save_state is not None:
                state_files.save(issued.state, self._serving(request), save_state)
        return issued.forecast

    def publish(
        self, record: Any, out: str | Path, weather: Any = None, issue_time: Any = None, *,
        state: str | Path | None = None, warnings: dict[str, Any] | None = None, pi_xml: bool = False,
        overwrite: bool = False, notes: Sequence[str] = (), credits: Sequence[str] = (),
        keep_earlier: int | None = None, scenario: dict[str, Any] | None = None, overrides: Any = None,
        alerts: dict[str, Any] | None = None, **options: Any,
    ) -> xr.Dataset:  # fmt: skip
        """The daily run: one forecast, with the bulletin and the other files of `hydroprob forecast` in `out`.

        It goes on from the state in `out`, unless `state` names another file or is "none". `warnings` has the
        command's `warnings.` keys, and the `options` are those of `forecast`. `notes` and `credits` are further lines
        for the bulletin and the files' attributes. If no forecast can be made, the bulletin in `out` says so.
        `keep_earlier` limits the folder `earlier` to the files of so many issue times.

        `overrides` is a YAML file, or a list of its entries, by which the forecaster changes this run. `alerts` and
        `scenario` have the command's keys of those names. A scenario is written to `out/scenarios/NAME` alone.
        """
        from hydroprob.publishing import daily_run  # Only the daily run waits for the pages' code.

        request, out = _request(weather, options, traces=TRACES), Path(out)
        with locked(out), daily_run.guarded(out, scenario):
            levels, request = _with_default_levels(request)
            keep_earlier = None if keep_earlier is None else whole_number("keep_earlier", keep_earlier, 0)
            given_state = None if state is None or state == "none" else Path(state)
            request = replace(request, refuses_stale_record=issue_time is None and state != "none", overrides=overrides)
            outline = inputs.keys(record).get("outline") or inputs.keys(weather).get("outline")
            folder = daily_run.RunFolder(out, levels, warnings or {}, outline, given_state, pi_xml, overwrite)

            def issue(asked: Request) -> Issued:
                issued = self._issue(record, issue_time, given_state, asked, None if state else out)
                return replace(issued, forecast=_with_lines(issued.forecast, notes=notes, credits=credits))

            forecast = daily_run.run(self._serving(request), issue, request, folder, scenario, alerts, keep_earlier)
        return forecast.sel(quantile=levels)

    def hindcast(
        self, record: Any, period: Sequence[Any] | None = None, weather: Any = None, *,
        forecasts: Any = None, leads: int | None = None, quantiles: Sequence[float] | None = None,
        traces: int | None = None, units: str | None = None, seed: int = 0,
        checks: bool = True, trust: Sequence[str] | None = None, online_calibration: bool | None = None,
        rating: Any = None, volumes: Any = None, volume_units: str | None = None, volume_above: Any = None,
        stores: bool = False,
    ) -> xr.Dataset:  # fmt: skip
        """Every forecast that is valid within `period`, by default the record after the training, or else before it.

        `weather` is by default observed. Traces are by default given where the raw forecast is an ensemble.
        `simulated(basin, time)` is the model's run on observed weather, with no use of the gauge.
        """
        request = Request(weather, forecasts, leads, quantiles, traces, units, seed, checks, trust, online_calibration)
        request = replace(request, rating=rating, volumes=volumes, volume_units=volume_units, volume_above=volume_above)
        request = replace(request, stores=stores)
        read = inputs.record(reader_keys(self._checkpoint, record))
        return _mark_if_synthetic(
            hindcasting.hindcast(self._serving(request), read, period, self._read(request)), record
        )

    def evaluate(
        self, record: Any, period: Sequence[Any] | None = None, weather: Any = None, *,
        verification: dict[str, Any] | None = None, warnings: dict[str, Any] | None = None, **options: Any,
    ) -> tuple[xr.Dataset, "Verification"]:  # fmt: skip
        """A hindcast, and its `Verification` against the record's flow, which does not depend on `quantiles`.

        `verification` and `warnings` have the command's keys of those names, and the `options` are those of `hindcast`.
        Of several processes that share the work, the first returns all basins.
        """
        from hydroprob.training import evaluation

        levels, request = _with_default_levels(_request(weather, options))
        keys = (verification or {}) | {"warnings": warnings}
        data = reader_keys(self._checkpoint, record)
        hindcast, result = evaluation.evaluate(self._serving(request), data, period, self._read(request), keys)
        return _mark_if_synthetic(hindcast, record).sel(quantile=levels), result

    def simulate(
        self, record: Any, period: Sequence[Any] | None = None, *,
        units: str | None = None, checks: bool = True, trust: Sequence[str] | None = None,
    ) -> xr.Dataset:  # fmt: skip
        """The model's run on the record's weather in `period`, by default all, with no use of the gauge.

        Every variable is on `(basin, time)`. `simulated` is the flow. An HBV also gives its stores at the end of each
        step, such as `snowpack` and `soil_moisture`, and its fluxes in each, such as `melt` and `evaporation`, in mm.
        """
        request = Request(None, None, None, None, 0, units, 0, checks, trust)
        read = inputs.record(reader_keys(self._checkpoint, record))
        return _mark_if_synthetic(simulating.simulate(self._checkpoint, read, period, request), record)

    def _issue(
        self, given: Any, issue_time: Any, state: str | Path | None, request: Request, folder: Path | None = None
    ) -> Issued:
        """With `folder`, the run goes on from the state there if the record needs it."""
        checkpoint, keys = self._serving(request), reader_keys(self._checkpoint, given)
        record = inputs.record(keys)
        if request.what_if and request.what_if.plan is not None:
            record = with_other_plan(record, keys | {"path": request.what_if.plan}, checkpoint)
        state = state_files.continued(checkpoint, record, folder / "state.pt") if folder else state
        request = replace(self._read(request), only_given_basins=bool(keys.get("basins")))
        issued = issuing.forecast(checkpoint, record, issue_time, state, request)
        return replace(issued, forecast=_mark_if_synthetic(issued.forecast, given))

    def _serving(self, request: Request) -> Checkpoint:
        """The checkpoint for this request. One that was not trained takes any number of leads."""
        checkpoint, leads = self._checkpoint, request.leads
        if checkpoint.was_trained or leads is None or whole_number("leads", leads, 1) <= checkpoint.metadata.leads:
            return checkpoint
        limits.check("leads to train", leads, "leads", "ask for fewer")
        return replace(checkpoint, metadata=replace(checkpoint.metadata, leads=leads), identity="")

    def _read(self, request: Request) -> Request:
        weather = inputs.weather(request.weather, self.step_hours)
        return replace(request, weather=weather, forecasts=inputs.forecasts(request.forecasts))


def _request(weather: Any, options: dict[str, Any], traces: int | None = None) -> Request:
    usual: dict[str, Any] = dict.fromkeys(("forecasts", "leads", "quantiles", "units")) | {"traces": traces, "seed": 0}
    return Request(weather, **(usual | options))


def _with_default_levels(request: Request) -> tuple[list[float], Request]:
    """The levels asked for, and a request that also has those on which scores and warnings rest."""
    levels = output.checked_levels(request.quantiles)
    return levels, replace(request, quantiles=[*output.DEFAULT_LEVELS, *levels])


def _mark_if_synthetic(forecast: xr.Dataset, given: Any) -> xr.Dataset:
    return _with_lines(forecast, notes=[SYNTHETIC] * (inputs.keys(given)["path"] is None))


def _with_lines(forecast: xr.Dataset, **lines: Sequence[str]) -> xr.Dataset:
    """With further lines in some of its attributes."""
    whole = {name: [*forecast.attrs.get(name, "").splitlines(), *more] for name, more in lines.items() if more}
    return forecast.assign_attrs({name: "\n".join(dict.fromkeys(each)) for name, each in whole.items()})
