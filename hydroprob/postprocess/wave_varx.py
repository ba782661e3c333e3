"""This module implements VARX on causal wavelet coefficients (Bogner et al. 2016)."""

import torch

from hydroprob.options import whole_number
from hydroprob.postprocess.varx import VARX
from hydroprob.wavelets import ATrous


class WaveVARX(VARX):
    """Every series enters by its details and its smooth, each with `lags` lags.

    The paper predicts each band and adds them up. All bands have the same regressors, so that equals one regression
    of their sum, which is what is fitted here.
    """

    title = "Wave-VARX"
    ridge = 1e-3  # the lags of the coarse bands are nearly collinear

    def __init__(self, lags: int = 3, levels: int = 6, wavelet: str = "haar", transform: str = "nqt") -> None:
        super().__init__(lags, transform)
        bands = ATrous(whole_number("postprocessor.levels", levels, 1), wavelet).filters()
        lagged = [torch.nn.functional.pad(bands, (0, 0, lags - 1 - lag, lag)) for lag in range(lags)]
        self.filters = torch.cat(lagged, dim=1)
