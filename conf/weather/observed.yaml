source: observed  # the record's own weather over the leads: a perfect weather forecast
