# Events: a value in the forecast's unit, or a quantile of the verified observations such as q0.9.
above: [q0.75, q0.95]
below: [q0.25]  # at or below
at_least: []  # at or above
warn_above: [0.5]  # contingency tables count a warning when the probability is above each of these
cost_loss: [0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9]  # users for whom to give the economic value
flow_classes: [0.25, 0.75]  # the quantiles that separate low, medium and high flow
exceeding: [0.5, 0.9, 0.95, 0.99]  # further subsets: the cases above each of these quantiles
detail: auto  # basins that get every measure: a list of ids, all, or auto (all of up to 8, else 3)
detail_leads: auto  # leads that get every measure: a list of hours, all, or auto (all of up to 20, else 8)
resamples: 1000  # for the confidence intervals; 0 gives none
confidence: 0.9
block_days: null  # the bootstrap's mean block length; by default from the scores' autocorrelation
volumes: auto  # windows of leads whose volume is scored, each a last lead or [first,last], as in [3,[4,10]]; auto is all leads
