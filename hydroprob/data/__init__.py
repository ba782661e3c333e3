"""Labelled records: their units, time steps, periods and plausibility."""
