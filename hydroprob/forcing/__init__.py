"""This package provides what drives the leads: observed weather, climatology, forecast weather, or modelled flow."""
