"""Pretrained weights: the two networks, what they learned from, and their file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from hydroprob.calibration.prior import ParameterPrior
from hydroprob.checkpoints import storage
from hydroprob.errors import InputError
from hydroprob.postprocess.recurrent.network import RecurrentNetwork

SHIPPED = Path(__file__).with_name("pretrained.pt")


@dataclass(frozen=True)
class Weights:
    """`learned_from` gives the number of `rivers`, and the first and last day of their flow as `period`."""

    prior: ParameterPrior
    network: RecurrentNetwork
    learned_from: dict[str, Any]

    def save(self, path: str | Path) -> None:
        parts = {"prior": self.prior, "network": self.network}
        tensors = {name: {k: v.cpu().clone() for k, v in part.state_dict().items()} for name, part in parts.items()}
        storage.save("weights", tensors | {"sizes": self.network.sizes, "learned_from": self.learned_from}, path)

    @classmethod
    def load(cls, path: str | Path = SHIPPED) -> "Weights":
        """From a file that `hydroprob pretrain` wrote, or from the folder of that run."""
        path = Path(path) / SHIPPED.name if Path(path).is_dir() else path
        content = storage.load("weights", path)
        try:
            with torch.random.fork_rng(devices=[]):
                prior, network = ParameterPrior(), RecurrentNetwork(**content["sizes"])
            prior.load_state_dict(content["prior"])
            network.load_state_dict(content["network"])
            return cls(prior, network, {name: content["learned_from"][name] for name in ("rivers", "period")})
        except (KeyError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{path}: holds incomplete or altered weights; copy it again, or pretrain anew") from error
