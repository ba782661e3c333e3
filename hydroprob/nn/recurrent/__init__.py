"""The part of the network that reads the weather and HBV's stores, one day at a time."""
