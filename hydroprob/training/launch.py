"""This module starts or joins the processes of a distributed run, before any of them reads data."""

import logging
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
import torch.distributed as dist
import xarray as xr

from hydroprob import inputs, io, ranks
from hydroprob.errors import InputError
from hydroprob.options import device_of, whole_number

_LAST_STEP_ID = 2**32 - 16  # SLURM numbers the shell of `salloc` and the batch script above this


@dataclass(frozen=True)
class Started:
    """This process's place among those that torchrun or srun has started."""

    starter: str
    count: int
    rank: int
    local_rank: int


def already_started() -> Started | None:
    """None if this process is alone, as it is in a job's script or shell, whatever `--ntasks` the job has."""
    env = os.environ
    if "RANK" in env and "WORLD_SIZE" in env:
        found = Started("torchrun", int(env["WORLD_SIZE"]), int(env["RANK"]), int(env.get("LOCAL_RANK", 0)))
    elif 0 <= int(env.get("SLURM_STEP_ID", -1)) < _LAST_STEP_ID and "SLURM_PTY_PORT" not in env:
        count = int(env.get("SLURM_STEP_NUM_TASKS") or env.get("SLURM_NTASKS") or 1)
        found = Started("srun", count, int(env.get("SLURM_PROCID", 0)), int(env.get("SLURM_LOCALID", 0)))
    else:
        return None
    return found if found.count > 1 else None


def launch(config: dict[str, Any]) -> torch.device:
    """This process's device. Lightning starts the other processes, unless torchrun or srun has."""
    device, nodes = device_of(config["device"]), whole_number("nodes", config["nodes"], 1)
    devices = None if config["devices"] is None else whole_number("devices", config["devices"], 1)
    if devices == nodes == 1:
        return device
    if started := already_started():
        if devices is not None and devices * nodes != started.count:
            raise InputError(
                f"{started.starter} has started {started.count} processes, but devices={devices} and nodes={nodes} ask "
                f"for {devices * nodes}; start one for each device, and leave both keys out"
            )
        return _join(started, device)
    devices = devices or max(1, int(os.environ.get("WORLD_SIZE", 1)) // nodes)
    return device if devices * nodes == 1 else _start(device, devices, nodes)


def own_gpu(started: Started, visible: int) -> int:
    """With `--gpus-per-task` or `--gpu-bind`, each process sees only its own."""
    if started.starter == "srun" and {"SLURM_GPUS_PER_TASK", "SLURM_GPU_BIND", "SLURM_TRES_BIND"} & set(os.environ):
        return started.local_rank % visible
    if started.local_rank >= visible:
        raise InputError(
            f"{started.starter} has started more processes on this machine than the {visible} GPUs that they see; "
            "start one for each GPU"
        )
    return started.local_rank


def _join(started: Started, device: torch.device) -> torch.device:
    if device.type == "cuda":
        device = torch.device("cuda", own_gpu(started, torch.cuda.device_count()))
        torch.cuda.set_device(device)
    if started.starter == "srun":
        from lightning.fabric.plugins.environments import SLURMEnvironment

        machines = os.environ.get("SLURM_STEP_NODELIST") or os.environ.get("SLURM_NODELIST", "127.0.0.1")
        os.environ.setdefault("MASTER_ADDR", SLURMEnvironment.resolve_root_node_address(machines))
        os.environ.setdefault("MASTER_PORT", str(15000 + int(os.environ.get("SLURM_JOB_ID", 0)) % 10000))
    if not dist.is_initialized():
        backend = "nccl" if device.type == "cuda" else "gloo"
        dist.init_process_group(backend, rank=started.rank, world_size=started.count)
    return device


def _start(device: torch.device, devices: int, nodes: int) -> torch.device:
    if device.type == "cuda" and devices > torch.cuda.device_count():
        raise InputError(f"devices={devices} is more than the {torch.cuda.device_count()} GPUs here; lower it")
    if not hasattr(sys.modules["__main__"], "__file__"):
        raise InputError(f"devices={devices} runs the script again in each process, and there is none; use devices=1")
    if nodes > 1 and "MASTER_ADDR" not in os.environ:
        raise InputError(f"nodes={nodes} needs processes on each machine; start them with srun or torchrun")

    from lightning import Fabric
    from lightning.fabric.plugins.environments import LightningEnvironment

    logging.getLogger("lightning.fabric").setLevel(logging.ERROR)
    own_start: list[Any] = [LightningEnvironment()]  # under SLURM's variables, Lightning would wait for srun to do it
    fabric = Fabric(accelerator=device.type, devices=devices, num_nodes=nodes, strategy="ddp", plugins=own_start)
    fabric.launch()
    return fabric.device


def own_record(data: dict[str, Any], needs: Callable[[list[str]], set[str]] = set) -> xr.Dataset:
    """This process's share of the basins; with no path, the synthetic river.

    `needs` gives the basins on which a share depends. The attribute `borrowed` names those of other shares.
    """
    if ranks.count() == 1:
        return inputs.record(data)
    if data["path"] is None:
        raise InputError("the synthetic river is one basin, too few for several processes; give data.path=...")
    basins = data.get("basins") or io.list_basins(data["path"])
    if len(basins) < ranks.count():
        source = data["path"] if isinstance(data["path"], str | list) else "the record"
        raise InputError(
            f"{source}: {ranks.count()} processes need a basin each, but it has {len(basins)}; lower devices="
        )
    own = ranks.share([str(each) for each in basins])
    wanted = needs(own)
    lists = {name: data[name] for name in ("area_km2", "latitude") if isinstance(data.get(name), list)}
    chosen = {
        name: [value for basin, value in zip(basins, values, strict=False) if str(basin) in wanted]
        for name, values in (lists | {"basins": basins}).items()
    }
    record = io.read_record(**(data | chosen | {"network": None}))  # a share may hold no part of the network
    return record.assign_attrs(borrowed=sorted(wanted - set(own)))
