"""This module reorders values so that they have the ranks of a template."""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.scores.tensors import sort_members


def reorder(values: Float[Tensor, "... member"], template: Float[Tensor, "... member"]) -> Float[Tensor, "... member"]:
    """`values`, arranged so that each member has the rank that it has in `template`. The two broadcast.

    With past observations as the template this is the Schaake shuffle, and with the raw ensemble it is ensemble copula
    coupling. Tied members of the template rank in their order, and NaN ranks last.
    """
    ordered, places = torch.broadcast_tensors(sort_members(values), template.argsort(dim=-1, stable=True))
    return torch.empty_like(ordered).scatter(-1, places, ordered)
