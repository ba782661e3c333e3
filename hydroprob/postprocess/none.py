"""This module holds the post-processor that leaves the raw forecast unchanged."""

from hydroprob.distributions import Distribution, Ensemble
from hydroprob.method import Trainer
from hydroprob.postprocess.base import Cases, PostProcessor


class Raw(PostProcessor):
    """The raw ensemble, with negative flows set to zero."""

    takes_members = True
    returns_members = True

    def fit(self, cases: Cases, trainer: Trainer) -> None:
        """There is nothing to fit."""

    def forward(self, cases: Cases) -> Distribution:
        return Ensemble(cases.raw.clamp(min=0))
