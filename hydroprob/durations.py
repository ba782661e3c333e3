"""This module defines the lengths of a year and an hour, and the number of time steps in a day."""

import numpy as np

YEAR = 365.2425  # days
HOUR = np.timedelta64(3600 * 10**9, "ns")


def steps_per_day(step_hours: float) -> int:
    """How many steps come nearest to a day, and at least one."""
    return max(1, round(24 / step_hours))
