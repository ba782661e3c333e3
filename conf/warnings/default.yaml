# Named thresholds, each a value or one of flow, level, quantile and return_period; by default from the training years.
# As in warnings.thresholds='{alert: 500, alarm: {return_period: 10}, dry: {flow: 12, unit: m3/s, kind: low}}'
thresholds: null
path: null  # or a table of them: name, flow (m3/s) or level (m) or quantile or return_period, and optionally basin, kind, probability
cost_loss: 0.3  # the cost of acting divided by the loss that it avoids; warn where the probability is higher
probability: null  # warn above this probability instead; a threshold's own comes first
target: null  # discharge or level; by default what the thresholds are, else what was forecast
