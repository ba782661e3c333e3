"""These predictive distributions give `cdf`, `quantile`, `icdf`, `mean` and `crps` for a whole batch of cases."""

from hydroprob.distributions.base import Distribution
from hydroprob.distributions.ensemble import Ensemble
from hydroprob.distributions.lognormal import LogNormal
from hydroprob.distributions.mixture import Mixture, average_quantiles
from hydroprob.distributions.quantiles import Quantiles

__all__ = ["Distribution", "Ensemble", "LogNormal", "Mixture", "Quantiles", "average_quantiles"]
