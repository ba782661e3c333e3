"""This package implements the HBV rainfall-runoff model (Benninga 2015) as a differentiable torch module."""

from hydroprob.hbv.model import HBV, Simulation
from hydroprob.hbv.pet import hamon

__all__ = ["HBV", "Simulation", "hamon"]
