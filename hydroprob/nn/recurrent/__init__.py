"""This part of the network reads the weather and HBV's stores, one day at a time."""
