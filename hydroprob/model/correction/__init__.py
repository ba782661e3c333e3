"""This package corrects a calibrated forecast with the gauges upstream and with further inputs."""
