"""This package pretrains on many rivers: HBV's parameters from climate, and the wavelet quantile network."""
