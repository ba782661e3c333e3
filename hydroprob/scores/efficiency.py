"""These formulas of NSE and KGE are shared by scores, calibration and verification, which sum their own moments."""

import torch
from torch import Tensor

from hydroprob.scores.tensors import ratio, root


def nse_from(squared_error: Tensor, observed_variance: Tensor) -> Tensor:
    """Nash and Sutcliffe (1970), from two means or two sums. NaN where the observations are constant."""
    return 1 - ratio(squared_error, observed_variance)


def kge_from(correlation: Tensor, spread_ratio: Tensor, relative_bias: Tensor) -> Tensor:
    """Gupta et al. (2009). The last two compare the standard deviations and the means; NaN where any part is."""
    parts = torch.stack(torch.broadcast_tensors(correlation - 1, spread_ratio - 1, relative_bias))
    defined = ~parts.isnan().any(0)
    return (1 - root(parts.where(defined, 0).square().sum(0))).where(defined, torch.nan)
