"""What drives the leads: observed weather, climatology, weather forecasts, or another model's flow."""
