# VARX on wavelet coefficients, then the Hydrological Uncertainty Processor (Bogner et al. 2016).
_target_: hydroprob.postprocess.wave_varx.WaveVARX
lags: 3  # time steps of each band
levels: 6  # wavelet details
wavelet: haar  # a discrete filter of PyWavelets
transform: nqt  # nqt, log, box_cox, log_sinh or sqrt
