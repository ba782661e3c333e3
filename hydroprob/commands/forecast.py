"""`hydroprob forecast`: today's forecast, its bulletin, and the state for tomorrow's."""

from pathlib import Path

from hydroprob import forecaster, publishing
from hydroprob.commands import Config, keys_except
from hydroprob.data.periods import label
from hydroprob.errors import IncompleteError, InputError
from hydroprob.io.names import listed
from hydroprob.locking import locked
from hydroprob.plan import Plan
from hydroprob.settings import composition

_PLACE_KEYS = ("gauge", "point", "outline")
_OWN_KEYS = ("checkpoint", "pretrained", "hydrology", "allow", "device", "data", "services", *_PLACE_KEYS)
_KEYS_OF_FITTING = ("checks", "trust", "target", "rating", "forecasts", "leads")


def run(config: Config) -> None:
    with locked(Path(config["out"])):
        _run(config, Path(config["out"]))


def _run(config: Config, out: Path) -> None:
    with publishing.withdrawn_on_failure(out):
        trained = _trained(config)
        config = _with_fetched(config, wants_rating=not (trained and trained.gives_levels))
        model = trained or _untrained(config)
    forecast = model.publish(config["data"], **keys_except(config, _OWN_KEYS))
    if not trained:
        model.save(out / "first.ckpt")
    issued = f"Forecast from {label(forecast['reference_time'].values[0])}: {out / 'bulletin.html'}"
    print(*forecast.attrs["notes"].splitlines(), issued, sep="\n")
    if failed := forecast.attrs.get("failed_basins", "").splitlines():
        raise IncompleteError(f"no forecast for {len(failed)} basins ({listed(failed, 4)}); the bulletin says why")


def _trained(config: Config) -> forecaster.Forecaster | None:
    if config["checkpoint"] is None:
        return None
    if config["pretrained"] is not None:
        raise InputError("a checkpoint holds its own weights; give either checkpoint= or pretrained=")
    model = forecaster.load(config["checkpoint"], config["device"], allow=config["allow"])
    own = model._checkpoint.config.get("choices", {}).get("hydrology")
    if own is not None and config["choices"].get("hydrology") not in (None, own):
        raise InputError(f"{config['checkpoint']}: was trained with hydrology={own}; leave out hydrology=")
    return model


def _untrained(config: Config) -> forecaster.Forecaster:
    if config["pretrained"] is False:
        message = "this forecast needs checkpoint=..., the model.ckpt that `hydroprob train` writes"
        raise Plan().refuse("pretrained start", message)
    hydrology = config["choices"].get("hydrology")
    if hydrology is not None and config["hydrology"] != composition.option("hydrology", hydrology):
        raise InputError("the keys under hydrology are for `hydroprob train`; leave them out, or train first")
    keys = {"weights": config["pretrained"], "hydrology": hydrology} | {key: config[key] for key in _KEYS_OF_FITTING}
    return forecaster.from_pretrained(config["data"], config["issue_time"], **keys).to(config["device"])


def _with_fetched(config: Config, wants_rating: bool) -> Config:
    """If the config names a place, one that reads what the services have of it."""
    if all(config[key] is None for key in _PLACE_KEYS):
        return config
    from hydroprob.commands import fetch

    config, fetched = fetch.for_forecast(config, wants_rating)
    return config | ({"notes": fetched.notes, "credits": fetched.credits} if fetched else {})
