"""Peaks, warnings and their value, from labelled forecasts to tidy tables."""

from hydroprob.advice.curves import annual_damage
from hydroprob.advice.peak_tables import Peaks, peaks
from hydroprob.advice.value_tables import Value, value
from hydroprob.advice.warning_tables import Warnings, warnings

__all__ = ["Peaks", "Value", "Warnings", "annual_damage", "peaks", "value", "warnings"]
