"""This module standardises a river's climate descriptors for the pretrained networks."""

from jaxtyping import Float
from torch import Tensor

from hydroprob.numerics.constants import constant

# A typical value and spread among temperate rivers, in the order of `BasinStats.climate`.
_SCALES = {
    "log precipitation": (1.1, 0.4),
    "log aridity": (-0.6, 0.5),
    "temperature": (8.5, 4.0),
    "seasonal range of temperature": (6.0, 2.2),
    "share of snow": (0.1, 0.15),
    "summer rain": (0.0, 0.25),
    "seasonal range of precipitation": (0.35, 0.2),
    "dry days": (0.55, 0.1),
    "storminess": (2.1, 0.4),
}
CLIMATE_DESCRIPTORS = len(_SCALES)


def standard_climate(climate: Float[Tensor, "basin descriptor"]) -> Float[Tensor, "basin descriptor"]:
    """Standardise the descriptors, and clip them at four times their spread. Missing ones become zero."""
    centre, spread = constant(list(_SCALES.values()), climate).T
    return ((climate - centre) / spread).nan_to_num().clamp(-4, 4)
