"""This package turns forecasts into tables of flood peaks, of warnings and of their economic value."""

from hydroprob.advice.curves import annual_damage
from hydroprob.advice.peak_tables import Peaks, peaks
from hydroprob.advice.value_tables import Value, value
from hydroprob.advice.warning_tables import Warnings, warnings

__all__ = ["Peaks", "Value", "Warnings", "annual_damage", "peaks", "value", "warnings"]
