"""`hydroprob evaluate` replays a test period with a checkpoint, and verifies the forecasts."""

from hydroprob import forecaster, io, ranks
from hydroprob.commands import Config, keys_except, output
from hydroprob.commands.verify import publish_result
from hydroprob.training.launch import launch

_OWN_KEYS = ("checkpoint", "allow", "data", "periods", "out", "overwrite", "device", "devices", "nodes")


def run(config: Config) -> None:
    model = forecaster.load(config["checkpoint"], launch(config), allow=config["allow"])
    hindcast, result = model.evaluate(config["data"], config["periods"]["test"], **keys_except(config, _OWN_KEYS))
    if ranks.own() > 0:
        return
    with output(config, "hindcast.nc") as path:
        io.write_forecasts(hindcast, path)
    basins = hindcast["basin"].values
    title = f"Evaluation: {basins[0] if len(basins) == 1 else f'{len(basins)} basins'}"
    publish_result(result, config, title=title, notes=hindcast.attrs["notes"].splitlines())
