"""This package derives water levels, volumes and reference forecasts from a forecast of flow."""
