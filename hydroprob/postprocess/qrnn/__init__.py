"""The wavelet quantile regression neural network (Bogner et al. 2016): ours, and the paper's own."""

from hydroprob.postprocess.qrnn.bogner import BognerQRNN
from hydroprob.postprocess.qrnn.model import QRNN

__all__ = ["QRNN", "BognerQRNN"]
