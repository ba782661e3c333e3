defaults:
  - forecasts: default
  - data: default
  - _self_

# What floods cost: three curves ...
frequency:
  path: null  # return_period (or probability), flow (m3/s)
rating:
  path: null  # flow (m3/s), stage (m)
damage:
  path: null  # stage (m), mitigation_hours, damage; a mitigation time of 0 is no warning
# ... or their result.
annual_damage:
  path: null  # mitigation_hours, damage
# How warnings did: forecasts.path and data.path, or a table of counts.
contingency:
  path: null  # lead_hours, hits, misses, false_alarms, quiets; with probability, one row per warning probability
target: null  # discharge or level; by default what was forecast and observed
threshold: null  # the flow or level that floods, in the forecasts' unit; by default where the curves' damage begins
cost_loss: null  # the cost of acting divided by the loss that it avoids, as in [0.1,0.5]; by default 0.05 to 0.95
effectiveness: 1.0  # the share of the curves' saving that people really make
delay_hours: 0.0  # what the forecast and the decision take from the lead
periods:
  tune: null  # also tune the warning probabilities on the forecasts for these valid times, and report on the others
  test: null  # the valid times to report on; by default all
confidence: 0.9  # of the bootstrap intervals
resamples: 1000
out: outputs/value
seed: 0
overwrite: false  # true replaces earlier results; otherwise they move to out/earlier
