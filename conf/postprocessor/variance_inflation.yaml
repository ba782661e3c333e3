# Variance inflation of an ensemble (Van den Bergh and Roulin 2016). It keeps the traces.
_target_: hydroprob.postprocess.variance_inflation.VarianceInflation
size_correction: true  # allow for a training ensemble with few members
window_days: 35  # width of the seasonal training window; null for the whole year
cap: 2  # no member ends above this multiple of the largest flow of the training; null for none
transform: log  # nqt, log, box_cox, log_sinh or sqrt
