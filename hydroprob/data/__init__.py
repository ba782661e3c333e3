"""This package handles labelled records: their units, time steps, periods and quality control."""
