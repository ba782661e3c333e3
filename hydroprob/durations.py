"""The lengths of a year and of an hour."""

import numpy as np

YEAR = 365.2425  # days
HOUR = np.timedelta64(3600 * 10**9, "ns")
