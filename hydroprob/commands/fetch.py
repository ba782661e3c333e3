"""`hydroprob fetch` downloads a river's weather, flow and today's ensemble forecast from open services."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hydroprob import io, services
from hydroprob.commands import Config
from hydroprob.errors import InputError, without_remedy
from hydroprob.options import number_between
from hydroprob.services.kept import forecast_files
from hydroprob.services.weather import NoEnsemble

_PLACE_KEYS = ("gauge", "point", "outline")


def run(config: Config) -> None:
    if config["check"]:
        _check(config)
        return
    fetched = _fetch(config, Path(config["out"]), config["services"])
    files = {
        "data.path": fetched.record,
        "weather.path, today": fetched.ensemble,
        "weather.path, to train on": fetched.archive,
        "rating": fetched.rating,
    }
    print(*fetched.notes, *fetched.credits, *(f"{key}: {path}" for key, path in files.items() if path), sep="\n")


def for_forecast(config: Config, wants_rating: bool) -> tuple[Config, services.Fetched | None]:
    """Fetch the river that the config of `forecast` names, if any, and return a config that reads those files.

    Today's ensemble is the weather forecast, unless the user chose a `weather`. If it cannot be fetched, the earlier
    ensembles are used. The gauge's rating is used unless the user chose a `rating`.
    """
    if all(config[key] is None for key in _PLACE_KEYS):
        return config, None
    wants_ensemble = config["weather"]["source"] is None
    settings = config["services"] | ({} if wants_ensemble else {"ensemble": None})
    folder = Path(config["out"]) / "fetched"
    try:
        fetched = _fetch(config, folder, settings)
    except NoEnsemble as error:
        if not forecast_files(error.folder):
            raise InputError(f"{error}, or forecast with weather=climatology") from None
        fetched = _fetch(config, folder, settings | {"ensemble": None})
        fetched = replace(fetched, ensemble=error.folder, notes=[*fetched.notes, f"{without_remedy(error)}."])
    changes: Config = {"data": {"path": str(fetched.record)}}
    if wants_rating and fetched.rating and config["rating"] is None:
        # USGS withholds the flow where its rating does not hold, as under ice.
        changes["rating"] = {"path": str(fetched.rating), "kind": "table", "fill": False}
    if fetched.ensemble is not None:
        # An earlier day is forecast with the ensemble that was kept then.
        path = (
            fetched.ensemble if config["issue_time"] is None or fetched.ensemble.is_dir() else fetched.ensemble.parent
        )
        changes["weather"] = {"source": "file", "path": str(path)}
    return config | changes, fetched


def _fetch(config: Config, folder: Path, settings: Config) -> services.Fetched:
    data = config["data"]
    basins, area = np.ravel(data["basins"] or []), data["area_km2"]
    return services.fetch(
        folder,
        **{key: config[key] for key in _PLACE_KEYS},
        flow=None if data["path"] is None else io.read_record(**data),
        basin=str(basins[0]) if len(basins) == 1 else None,
        area_km2=None if area is None or data["path"] else number_between("data.area_km2", area, 1e-3, 1e7),
        **settings,
    )


def _check(config: Config) -> None:
    failed = []
    for name, works, found in services.check(config["gauge"], **config["services"]):
        print(f"{'ok' if works else 'FAILED':<8}{name:<22}{found}", flush=True)
        failed += [] if works else [name]
    if failed:
        raise InputError(f"these did not work: {', '.join(failed)}; check the network and services.addresses")
