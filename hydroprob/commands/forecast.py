"""`hydroprob forecast` makes today's forecast and its bulletin, and saves the state for the next forecast run."""

import warnings
from pathlib import Path

from hydroprob import forecaster, inputs
from hydroprob.commands import Config, keys_except
from hydroprob.data.periods import label
from hydroprob.data.records import source_of
from hydroprob.errors import IncompleteError, InputError, InputWarning, NewWarningError
from hydroprob.forecasting.what_if import WhatIf
from hydroprob.io.names import listed
from hydroprob.locking import locked
from hydroprob.plan import Plan
from hydroprob.publishing import alerts, daily_run, standing
from hydroprob.settings import composition
from hydroprob.words import counted

_PLACE_KEYS = ("gauge", "point", "outline")
_OWN_KEYS = ("checkpoint", "pretrained", "hydrology", "allow", "device", "data", "services", *_PLACE_KEYS)
_KEYS_OF_FITTING = ("checks", "trust", "target", "rating", "forecasts", "leads")
_NO_WEATHER_FORECAST = (
    "The forecast uses the weather of these dates in other years, so it knows nothing of rain that is on its way; "
    "give a weather forecast as weather.path=FILE."
)


def run(config: Config) -> None:
    with locked(Path(config["out"])):
        _run(config, Path(config["out"]))


def _run(config: Config, out: Path) -> None:
    is_scenario = daily_run.is_scenario(config["scenario"])
    what_if = WhatIf.checked(config["scenario"])
    folder = out / "scenarios" / what_if.name if what_if else out
    with daily_run.guarded(out, config["scenario"]):
        trained = trained_model(config)
        fetched = _with_fetched(config | {"out": str(folder)}, wants_rating=not (trained and trained.gives_levels))
        config = fetched | {"out": str(out)}
        if not trained:
            config = _with_standing_id(config, out)
        model = trained or untrained_model(config)
    forecast = model.publish(config["data"], **keys_except(config, _OWN_KEYS))
    if not trained and not is_scenario:
        model.save(out / "first.ckpt")
    kind, start = "Scenario" if is_scenario else "Forecast", label(forecast["reference_time"].values[0])
    observed = label(forecast["issue_time"].values[0])
    knows_no_rain = forecast.attrs.get("weather") == "climatology"
    print(
        *forecast.attrs["notes"].splitlines(),
        *[_NO_WEATHER_FORECAST] * knows_no_rain,
        f"{kind} from {start}, with observations up to {observed}: {folder / 'bulletin.html'}",
        sep="\n",
    )
    failed = forecast.attrs.get("failed_basins", "").splitlines()
    problems = [f"no forecast for {counted(len(failed), 'basin')} ({listed(failed, 4)})"] * bool(failed)
    if config["alerts"]["exit_code"] and not is_scenario and (news := alerts.news(out)):
        basins = listed(list(dict.fromkeys(each["basin"] for each in news)), 4)
        raise NewWarningError("; ".join([f"a warning is new or raised in {basins}", *problems, "see changes.json"]))
    if failed:
        raise IncompleteError(f"{problems[0]}; the bulletin says why")


def _with_standing_id(config: Config, out: Path) -> Config:
    """Keep the basin id of earlier forecast runs if the record's file has a new name but holds the same river.

    The river then keeps its warnings and its history.
    """
    data = config["data"]
    if data["path"] is None or data.get("basins") or not (out / "state.pt").is_file():
        return config
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        record = inputs.record(data)
    is_named_by_file = any(Path(each).stem == record["basin"].values[0] for each in source_of(record).split(", "))
    known = standing.id_of_same_river(out, record) if is_named_by_file else None
    return config if known is None else config | {"data": data | {"basins": [known]}}


def trained_model(config: Config) -> forecaster.Forecaster | None:
    if config["checkpoint"] is None:
        return None
    if config["pretrained"] is not None:
        raise InputError("a checkpoint holds its own weights; give either checkpoint= or pretrained=")
    model = forecaster.load(config["checkpoint"], config["device"], allow=config["allow"])
    own = model._checkpoint.config.get("choices", {}).get("hydrology")
    if own is not None and config["choices"].get("hydrology") not in (None, own):
        raise InputError(f"{config['checkpoint']}: was trained with hydrology={own}; leave out hydrology=")
    return model


def untrained_model(config: Config) -> forecaster.Forecaster:
    if config["pretrained"] is False:
        message = "this forecast needs checkpoint=..., the model.ckpt that `hydroprob train` writes"
        raise Plan().refuse("pretrained start", message)
    hydrology = config["choices"].get("hydrology")
    if hydrology is not None and config["hydrology"] != composition.option("hydrology", hydrology):
        raise InputError("the keys under hydrology are for `hydroprob train`; leave them out, or train first")
    keys = {"weights": config["pretrained"], "hydrology": hydrology} | {key: config[key] for key in _KEYS_OF_FITTING}
    return forecaster.from_pretrained(config["data"], config["issue_time"], **keys).to(config["device"])


def _with_fetched(config: Config, wants_rating: bool) -> Config:
    """If the config names a place, fetch its data and return a config that reads the fetched files."""
    if all(config[key] is None for key in _PLACE_KEYS):
        return config
    from hydroprob.commands import fetch

    config, fetched = fetch.for_forecast(config, wants_rating)
    return config | ({"notes": fetched.notes, "credits": fetched.credits} if fetched else {})
