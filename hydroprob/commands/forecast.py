"""`hydroprob forecast`: this morning's forecast, its bulletin, and the state for tomorrow's."""

from pathlib import Path

from hydroprob import forecaster, publishing
from hydroprob.commands import Config, keys_except
from hydroprob.data.periods import label
from hydroprob.errors import IncompleteError
from hydroprob.io.names import listed

_PLACE_KEYS = ("gauge", "point", "outline")
_OWN_KEYS = ("checkpoint", "allow", "device", "data", "services", *_PLACE_KEYS)


def run(config: Config) -> None:
    out = Path(config["out"])
    with publishing.withdrawn_on_failure(out):
        model = forecaster.load(config["checkpoint"], config["device"], allow=config["allow"])
        config = _with_fetched(config)
    forecast = model.publish(config["data"], **keys_except(config, _OWN_KEYS))
    issued = f"Forecast from {label(forecast['reference_time'].values[0])}: {out / 'bulletin.html'}"
    print(*forecast.attrs["notes"].splitlines(), issued, sep="\n")
    if failed := forecast.attrs.get("failed_basins", "").splitlines():
        raise IncompleteError(f"no forecast for {len(failed)} basins ({listed(failed, 4)}); the bulletin says why")


def _with_fetched(config: Config) -> Config:
    """If the config names a place, one that reads what the services have of it."""
    if all(config[key] is None for key in _PLACE_KEYS):
        return config
    from hydroprob.commands import fetch

    config, fetched = fetch.for_forecast(config)
    return config | ({"notes": fetched.notes, "credits": fetched.credits} if fetched else {})
