"""What is derived from a forecast of flow: water levels, volumes and reference forecasts."""
