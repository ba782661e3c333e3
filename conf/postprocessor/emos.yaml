# Censored logistic EMOS on square roots of flow.
_target_: hydroprob.postprocess.emos.EMOS
