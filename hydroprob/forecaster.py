"""This is the Python interface: train or load a `Forecaster`, then use it to forecast, hindcast and verify."""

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
    """Fit a forecasting chain to a record, and return it as a `Forecaster`.

    `record` is a path, a DataFrame with the same layout as the file, or a Dataset. Without a record, a synthetic river
    is used. `period` is the first and the last valid time to train on. The `settings` are the keys of
    `hydroprob train --help`:

    - plain keys, as in `seed=1, leads=5`, and the keys of `data` without their prefix, as in `area_km2=1702`;
    - a method, given by its name, as in `postprocessor="emos"`, or as your own class;
    - a method's keys, nested or dotted: `calibration={"steps": 50}`, `**{"postprocessor.network.epochs": 40}`;
    - `stages=[...]`, your own subclasses of `Stage` to add to the chain;
    - `weather=` and `forecasts=`, archives of past forecasts, each a path, a DataFrame or a Dataset;
    - `config=`, a YAML file or a dictionary of keys, which the other settings override;
    - `out=`, a folder for model.ckpt, config.yaml and TensorBoard's events. Without it, nothing is written.
    """
    from hydroprob.training import run  # imported here, because only training needs Lightning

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
    """Load a checkpoint, and return it as a `Forecaster` on `device`.

    `path` is a checkpoint file, or a run's folder that contains model.ckpt. The device `auto` is a CUDA device if there
    is one, and otherwise the CPU.

    `allow` lists the third-party methods that you trust, each as a class, its dotted name, or the name of its module.
    Any other method is built only if it belongs to hydroprob or is registered by an installed package.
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
    """Return a `Forecaster` that uses the pretrained network. This takes seconds, because no network is trained.

    The forecaster is fitted to `record` up to `issue_time`, by default to the whole record. The time step may be from
    15 minutes to a day. `hydrology` chooses the source of the raw forecast:

    - `hbv`, the default, needs a year of weather (90 days at sub-daily steps). Observed flow is optional.
    - `external` corrects the record's `simulated` column, or another model's `forecasts`. It is the default if
      `forecasts` is given.
    - `none` forecasts from the observed flow alone. It is chosen if the record contains nothing else.

    `leads` is the number of time steps to forecast. The default is 10, or five days at sub-daily steps, or all leads of
    `forecasts`. `weights` is a file written by `pretrain`, to use instead of the shipped weights. `target` and `rating`
    are as in `train`, and `checks` and `trust` are as in `Forecaster`. The `notes` of each forecast say how little data
    the fit had.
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
    """A fitted forecasting chain. Get one from `hydroprob.train`, `hydroprob.load` or `hydroprob.from_pretrained`.

    Its methods share these arguments:

    - `record` holds the observations. It is a path, a DataFrame or a Dataset, as for `read_record`.
    - `weather` is the weather during the leads: "climatology", "observed", or weather forecasts as a path, a DataFrame
      or a Dataset.
    - `forecasts` holds another model's flow forecasts. It replaces `weather` if the chain was trained with
      `hydrology=external`.
    - Each of these three may also be a dictionary of its reader's keys, as in `{"path": "a.csv", "timezone": 1}`. For
      example, `weather={"path": ..., "perfect": True}` treats the weather forecasts as free of error.
    - `leads` is the number of time steps to forecast, by default the same as in the training.
    - `quantiles` lists the quantile levels to return, and `traces` is the number of traces. `seed` seeds the random
      numbers.
    - `units` is the unit of flow, by default that of the record.
    - `checks=False` switches quality control off. `trust` lists times whose values are exempt from it.
    - `online_calibration=False` keeps the spread as it was fitted in the training.
    - `rating` is a rating curve or a set of gaugings, as a file or a DataFrame. It adds water levels: the quantiles
      `level_quantile` and the traces `level`.
    - `volumes` lists windows over which flow is summed, as in `[3, [4, 10], ["04-01", "07-31"]]`. It adds
      `volume_quantile(basin, issue_time, window,
      quantile)`, in `volume_units`. `volume_above` adds `volume_probability`, the probability of exceeding a volume.
    - `stores=True` adds HBV's stores in mm, as `stores(basin, issue_time, lead_time, raw_member, store)`.

    A forecast is a Dataset with these variables:

    - `discharge_quantile(basin, issue_time, lead_time, quantile)` holds the quantiles of flow.
    - `discharge(basin, issue_time, lead_time, member)` holds the traces.
    - `raw(basin, issue_time, lead_time, raw_member)` holds the flow before post-processing.

    Its attribute `notes` holds all cautions about the forecast, and `basin_notes` holds those about each basin, as
    JSON.

    A chain that was trained with `target="level"` forecasts water level. Its variables have `level` instead of
    `discharge` in their names, and `units` is m, cm or ft.
    """

    def __init__(self, trained: Checkpoint) -> None:
        self._checkpoint = trained
        self.validation_loss: float | None = None  # from `train`: the sum over the networks that it trained

    @property
    def basins(self) -> list[str]:
        """The ids of the basins that were used in the training."""
        return list(self._checkpoint.metadata.basins)

    @property
    def step_hours(self) -> float:
        """The time step, in hours."""
        return self._checkpoint.metadata.step_hours

    @property
    def gives_levels(self) -> bool:
        """Whether the forecasts include water levels: the chain was trained with `target="level"`, or has a rating."""
        return self._checkpoint.forecasts_level or bool(self._checkpoint.config.get("ratings"))

    @property
    def plan(self) -> pd.DataFrame:
        """The features that the training switched on or off, with the columns `feature`, `status` and `reason`."""
        return pd.DataFrame(self._checkpoint.plan.as_plain_values(), columns=["feature", "status", "reason"])

    @property
    def training_period(self) -> tuple[np.datetime64, np.datetime64]:
        """The times of the first and the last step of the training period."""
        first, last = self._checkpoint.metadata.period
        return np.datetime64(first), np.datetime64(last)

    @property
    def parameters(self) -> xr.DataArray:
        """HBV's parameters on `(basin, member, zone, parameter)`, in the units of docs/parameters.md.

        The coordinate `at_bound` is `lower` or `upper` where most of a basin's parameter sets lie at that bound. For a
        chain without HBV, this raises `InputError`.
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
        """Move the forecaster to `device` (`cpu`, `cuda` or `auto`), and return it."""
        self._checkpoint.chain.to(device_of(device))
        return self

    def save(self, path: str | Path) -> None:
        """Write a checkpoint to `path`. `hydroprob.load` and the commands can open it."""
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
        """Issue one forecast, and return it as a Dataset.

        `issue_time` is the last observed step, by default that of the record. `weather` is climatology by default.

        `save_state` is a file to which the state of this forecast run is written. If a later run gets that file as
        `state`, its record only needs the steps since then. See `Forecaster` for the other arguments and the result.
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
        """Do an operational forecast run: write the bulletin and the other files of `hydroprob forecast` to `out`.

        It returns the forecast as a Dataset. If no forecast can be made, the bulletin in `out` says so.

        - `state` names the state file to continue from, by default the one in `out`. With "none", no state is used.
        - `warnings`, `alerts` and `scenario` are dictionaries of the command's keys in the groups of those names. A
          scenario is written only to `out/scenarios/NAME`.
        - `pi_xml=True` also writes forecast.xml, for Delft-FEWS.
        - `overwrite=True` replaces earlier results. Otherwise they move to the folder `earlier`.
        - `notes` and `credits` are extra lines for the bulletin and for the attributes of the files.
        - `keep_earlier` is the number of issue times whose files are kept in the folder `earlier`.
        - `overrides` holds the duty forecaster's manual changes to this run, as a YAML file or a list of its entries.
        - `weather`, `issue_time` and the `options` are as in `forecast`.
        """
        from hydroprob.publishing import daily_run  # imported here, because only this method writes pages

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
        """Return, as a Dataset, all forecasts whose valid times lie in `period`.

        `period` is the first and the last valid time. By default it is the part of the record after the training
        period, or else the part before it. `weather` is the observed weather by default. Traces are included by default
        if the raw forecast is an ensemble.

        The result also has `simulated(basin, time)`, the model's run on observed weather without any use of observed
        flow. See `Forecaster` for the other arguments and variables.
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
        """Make a hindcast and verify it against the record's flow. Return the hindcast and its `Verification`.

        `period`, `weather` and the `options` are as in `hindcast`. The verification does not depend on `quantiles`.
        `verification` and `warnings` are dictionaries of the command's keys in the groups of those names.

        If several processes share the work, the first process returns all basins.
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
        """Run the hydrological model on the record's weather, without any use of observed flow.

        `period` is the first and the last time, by default the whole record. The result is a Dataset whose variables
        are all on `(basin, time)`. `simulated` is the flow. With HBV it also has, in mm, the stores at the end of each
        step, such as `snowpack` and `soil_moisture`, and the fluxes during each step, such as `melt` and `evaporation`.
        """
        request = Request(None, None, None, None, 0, units, 0, checks, trust)
        read = inputs.record(reader_keys(self._checkpoint, record))
        return _mark_if_synthetic(simulating.simulate(self._checkpoint, read, period, request), record)

    def _issue(
        self, given: Any, issue_time: Any, state: str | Path | None, request: Request, folder: Path | None = None
    ) -> Issued:
        """Make one forecast. With `folder`, the run continues from the state there if the record needs it."""
        checkpoint, keys = self._serving(request), reader_keys(self._checkpoint, given)
        record = inputs.record(keys)
        if request.what_if and request.what_if.plan is not None:
            record = with_other_plan(record, keys | {"path": request.what_if.plan}, checkpoint)
        state = state_files.continued(checkpoint, record, folder / "state.pt") if folder else state
        try:
            request = replace(self._read(request), only_given_basins=bool(keys.get("basins")))
        except InputError as error:
            if not (folder and state and checkpoint.chain.hydrology.uses_weather) or request.what_if:
                raise
            # On duty, a forecast with climatology is better than none: it also passes on what the gauges read.
            raise InputError(f"{error}; until then, leave out weather.path to forecast with climatology") from error
        issued = issuing.forecast(checkpoint, record, issue_time, state, request)
        return replace(issued, forecast=_mark_if_synthetic(issued.forecast, given))

    def _serving(self, request: Request) -> Checkpoint:
        """Return the checkpoint to use for this request. An untrained one is extended to the requested leads."""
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
    """Return the requested quantile levels, and a request that also has those that scores and warnings need."""
    levels = output.checked_levels(request.quantiles)
    return levels, replace(request, quantiles=[*output.DEFAULT_LEVELS, *levels])


def _mark_if_synthetic(forecast: xr.Dataset, given: Any) -> xr.Dataset:
    return _with_lines(forecast, notes=[SYNTHETIC] * (inputs.keys(given)["path"] is None))


def _with_lines(forecast: xr.Dataset, **lines: Sequence[str]) -> xr.Dataset:
    """Return the forecast with `lines` appended to the attributes of the same names."""
    whole = {name: [*forecast.attrs.get(name, "").splitlines(), *more] for name, more in lines.items() if more}
    return forecast.assign_attrs({name: "\n".join(dict.fromkeys(each)) for name, each in whole.items()})
