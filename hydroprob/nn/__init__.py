"""This package holds the wavelet quantile network and its features, bodies, recurrent layers, heads and losses."""

from hydroprob.nn.bodies import LSTMBody, ResidualMLP
from hydroprob.nn.cases import LEVELS
from hydroprob.nn.features import WaveletFeatures
from hydroprob.nn.head import LogNormalHead, QuantileHead
from hydroprob.nn.losses import crps_loss, pinball_loss
from hydroprob.nn.network import WaveletQuantileNetwork
from hydroprob.nn.recurrent.network import RecurrentLayers
from hydroprob.nn.signatures import describe

__all__ = [
    "LEVELS",
    "LSTMBody",
    "LogNormalHead",
    "QuantileHead",
    "RecurrentLayers",
    "ResidualMLP",
    "WaveletFeatures",
    "WaveletQuantileNetwork",
    "crps_loss",
    "describe",
    "pinball_loss",
]
