"""`hydroprob pretrain`: many rivers in, pretrained.pt out."""

from hydroprob.commands import Config
from hydroprob.training.pretraining.run import pretrain


def run(config: Config) -> None:
    pretrain(config=config)
