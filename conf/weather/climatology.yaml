source: climatology  # the same calendar days of each training year
