# The raw forecast, unchanged.
_target_: hydroprob.postprocess.none.Raw
