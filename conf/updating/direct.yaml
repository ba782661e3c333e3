# Set the two runoff stores to what would yield the observed flow (Benninga 2015).
_target_: hydroprob.updating.direct.DirectUpdating
fast_share: model  # the fast store's share of the flow: by flow, by flow and store, or the model's own (flow|store|model)
steps: 2  # time steps up to the issue time at which the stores are set
