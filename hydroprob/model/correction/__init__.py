"""Correcting a calibrated forecast from the gauges upstream and from further inputs."""
