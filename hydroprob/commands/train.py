"""`hydroprob train` trains a model on a record and writes model.ckpt."""

from hydroprob import forecaster
from hydroprob.commands import Config


def run(config: Config) -> float | None:
    """Returns the validation loss, for a sweeper to minimise."""
    return forecaster.train(config=config).validation_loss
