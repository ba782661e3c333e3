"""Sources of raw flow forecasts: HBV for one catchment or a region, and anyone's model."""
