"""Starting the processes of a shared run, before any of them reads data."""

import logging
import os
from typing import Any

import torch
import xarray as xr

from hydroprob import io, ranks
from hydroprob.data import synthetic
from hydroprob.errors import InputError
from hydroprob.options import device_of, whole_number


def launch(config: dict[str, Any]) -> torch.device:
    """This process's device. Lightning starts the others, unless torchrun or SLURM has."""
    device, nodes = device_of(config["device"]), whole_number("nodes", config["nodes"], 1)
    devices = config["devices"]
    if devices is None:
        in_slurm_step = os.environ.get("SLURM_NTASKS") if "SLURM_STEP_ID" in os.environ else None
        devices = max(1, int(os.environ.get("WORLD_SIZE") or in_slurm_step or 1) // nodes)
    if whole_number("devices", devices, 1) * nodes == 1:
        return device
    if config.get("multirun"):
        raise InputError("--multirun with several processes would repeat the sweep in each; use devices=1, or no sweep")
    if device.type == "cuda" and devices > torch.cuda.device_count():
        raise InputError(f"devices={devices} is more than the {torch.cuda.device_count()} GPUs here; lower it")

    from lightning import Fabric

    logging.getLogger("lightning.fabric").setLevel(logging.ERROR)
    fabric = Fabric(accelerator=device.type, devices=devices, num_nodes=nodes, strategy="ddp")
    fabric.launch()
    return fabric.device


def own_record(data: dict[str, Any]) -> xr.Dataset:
    """This process's share of the basins; with no path, the synthetic river."""
    if data["path"] is None:
        if ranks.count() > 1:
            raise InputError("the synthetic river is one basin, too few for several processes; give data.path=...")
        return synthetic.river()
    if ranks.count() == 1:
        return io.read_record(**data)
    basins = data["basins"] or io.list_basins(data["path"])
    if len(basins) < ranks.count():
        raise InputError(
            f"{data['path']}: {len(basins)} basins are too few for {ranks.count()} processes; lower devices="
        )
    lists = {name: ranks.share(data[name]) for name in ("area_km2", "latitude") if isinstance(data[name], list)}
    return io.read_record(**(data | lists | {"basins": ranks.share(list(basins))}))
