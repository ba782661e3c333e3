"""The modules of the wavelet quantile network: its features, body, recurrent layers, head and loss."""

from hydroprob.nn.bodies import ResidualMLP
from hydroprob.nn.cases import LEVELS
from hydroprob.nn.features import WaveletFeatures
from hydroprob.nn.head import QuantileHead
from hydroprob.nn.losses import pinball_loss
from hydroprob.nn.network import WaveletQuantileNetwork
from hydroprob.nn.recurrent.network import RecurrentLayers

__all__ = [
    "LEVELS",
    "QuantileHead",
    "RecurrentLayers",
    "ResidualMLP",
    "WaveletFeatures",
    "WaveletQuantileNetwork",
    "pinball_loss",
]
