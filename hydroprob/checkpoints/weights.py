"""This module saves and loads the pretrained weights: two networks, and the list of rivers they were trained on."""

from dataclasses import dataclass
from pathlib import Path

import torch

from hydroprob.calibration.prior import ParameterPrior
from hydroprob.checkpoints import storage
from hydroprob.checkpoints.learned_from import LearnedFrom
from hydroprob.errors import InputError
from hydroprob.nn import WaveletQuantileNetwork

SHIPPED = Path(__file__).with_name("pretrained.pt")


@dataclass(frozen=True)
class Weights:
    """Holds the network that gives HBV's parameters, the quantile network, and the rivers both were trained on."""

    prior: ParameterPrior
    network: WaveletQuantileNetwork
    learned_from: LearnedFrom

    def save(self, path: str | Path) -> None:
        parts = {"prior": self.prior, "network": self.network}
        tensors = {name: {k: v.cpu().clone() for k, v in part.state_dict().items()} for name, part in parts.items()}
        facts = {"sizes": self.network.sizes, "learned_from": self.learned_from.as_plain_values()}
        storage.save("weights", tensors | facts, path)

    @classmethod
    def load(cls, path: str | Path = SHIPPED) -> "Weights":
        """Load the weights from a file that `hydroprob pretrain` wrote, or from the folder of that run."""
        path = Path(path) / SHIPPED.name if Path(path).is_dir() else path
        content = storage.load("weights", path)
        try:
            with torch.random.fork_rng(devices=[]):
                prior, network = ParameterPrior(), WaveletQuantileNetwork(**content["sizes"])
            prior.load_state_dict(content["prior"])
            network.load_state_dict(content["network"])
            return cls(prior, network, LearnedFrom(**content["learned_from"]))
        except (KeyError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{path}: holds incomplete or altered weights; copy it again, or pretrain anew") from error
