# A what-if run. It is written to out/scenarios/NAME, and changes nothing else in out.
name: null
rain_factor: null  # multiply the rain over the leads, as in 1.5
rain_added: null  # mm to add in all, spread evenly over the leads; a negative number takes rain away
temperature_shift: null  # degC to add
leads: null  # limit those three to one lead, or to [first,last]; by default all
basins: null  # and to these ids; by default all
weather: null  # another file of weather forecasts, which is read with the weather. keys
plan: null  # a table with other values of the inputs that are known ahead, such as a planned release
