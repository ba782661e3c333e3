# Quantile mapping of each member (Benninga 2015). It keeps the traces.
_target_: hydroprob.postprocess.quantile_mapping.QuantileMapping
seasons: false  # map November to April and May to October apart
