"""`hydroprob forecast`: this morning's forecast, its bulletin, and the state for tomorrow's."""

from pathlib import Path

from hydroprob import forecaster, publishing
from hydroprob.commands import Config, keys_except
from hydroprob.data.periods import label
from hydroprob.errors import IncompleteError
from hydroprob.io.names import listed


def run(config: Config) -> None:
    out = Path(config["out"])
    with publishing.withdrawn_on_failure(out):
        model = forecaster.load(config["checkpoint"], config["device"], allow=config["allow"])
    forecast = model.publish(config["data"], **keys_except(config, ("checkpoint", "allow", "device", "data")))
    issued = f"Forecast from {label(forecast['reference_time'].values[0])}: {out / 'bulletin.html'}"
    print(*forecast.attrs["notes"].splitlines(), issued, sep="\n")
    if failed := forecast.attrs.get("failed_basins", "").splitlines():
        raise IncompleteError(f"no forecast for {len(failed)} basins ({listed(failed, 4)}); the bulletin says why")
