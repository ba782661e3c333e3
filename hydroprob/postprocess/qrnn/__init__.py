"""This package holds the wavelet quantile regression neural network of Bogner et al. (2016), and our version."""

from hydroprob.postprocess.qrnn.bogner import BognerQRNN
from hydroprob.postprocess.qrnn.model import QRNN

__all__ = ["QRNN", "BognerQRNN"]
