"""`hydroprob pretrain` trains on many rivers and writes pretrained.pt."""

from hydroprob.commands import Config
from hydroprob.training.pretraining.run import pretrain


def run(config: Config) -> None:
    pretrain(config=config)
