_target_: hydroprob.postprocess.qrnn.BognerQRNN
hidden: 10
transform: nqt  # or sqrt, log, box_cox, log_sinh
wavelet: haar
wavelet_levels: 6
distribution: lognormal  # or steps
epochs: 20
