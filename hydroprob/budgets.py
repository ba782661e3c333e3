"""These budgets set how many values each loop processes at once. They limit memory use and change no result."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the readers need no torch
    import torch

READ_VALUES = 5_000_000  # of an archive that stays on disk
WEATHER_RUN_VALUES = 2_000_000  # of the weather runs that are quality-controlled and converted together
RECORD_VALUES = 20_000_000  # of a run over whole records
LEAD_VALUES = 8_000_000  # of HBV's runs over the leads
CALIBRATION_STEPS = 4_000_000  # keeps the flows of a piece in the processor's cache
UPDATER_VALUES = 1_000_000
MEMBER_CASES = 200_000  # that pass through the chain
CASES = 100_000  # that pass through a post-processor
NETWORK_ROWS = 2048  # keeps the hidden layers in the processor's cache
NETWORK_CASES = 8192  # of the pretrained network, whose features need many small operations
SCORED_VALUES = 2**22
RESAMPLED_VALUES = 2**21
CLIMATOLOGY_VALUES = 2**20
MOST_FACTOR = 32  # a GPU's budgets are at most this many times as large


def on(device: "torch.device", budget: int) -> int:
    """Scale a budget for `device`.

    The budgets keep a run on a CPU near 1 GB. A GPU needs larger pieces, and may fill half of its memory.
    """
    if device.type == "cpu":
        return budget
    import torch

    gigabytes = torch.cuda.get_device_properties(device).total_memory // 2**30 if device.type == "cuda" else 8
    return budget * max(1, min(MOST_FACTOR, gigabytes // 2))
