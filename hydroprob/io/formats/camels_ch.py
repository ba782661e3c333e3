"""This module reads CAMELS-CH (Höge et al. 2023): the observations, and the flow that PREVAH simulates."""

from pathlib import Path

from hydroprob.io.formats.declaration import Collection, Format, files_by_id, matching


def _collection(folder: Path, given: Path) -> Collection | None:
    observed = files_by_id(folder.glob("time*series/observation_based/*.csv"), r"CAMELS_CH_obs_based_(\w+)")
    simulated = files_by_id(folder.glob("time*series/simulation_based/*.csv"), r"CAMELS_CH_sim_based_(\w+)")
    files = {basin: own + simulated.get(basin, []) for basin, own in observed.items()}
    attributes = matching(
        folder, *(f"static*/CAMELS_CH_{kind}_*.csv" for kind in ("topographic", "climate", "glacier"))
    )
    return Collection(files, attributes) if files else None


FORMAT = Format("CAMELS-CH", collection=_collection)
