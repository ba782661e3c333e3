"""These tables list HBV's parameters and their ranges. Rates are per day at any time step."""

from typing import NamedTuple


class Parameter(NamedTuple):
    name: str
    symbol: str  # in Benninga (2015)
    unit: str
    lower: float
    upper: float
    logarithmic: bool = False  # searched on a log scale


ROUTED = (
    Parameter("field_capacity", "FC", "mm", 20, 1000, True),
    Parameter("beta", "beta", "-", 0.5, 7, True),
    Parameter("evaporation_limit", "LP", "-", 0.1, 1),
    Parameter("alpha", "alpha", "-", 0, 2),
    Parameter("fast_rate", "Kf", "1/d", 0.0005, 0.9, True),
    Parameter("slow_rate", "Ks", "1/d", 0.001, 0.3, True),
    Parameter("percolation", "PERC", "mm/d", 0.01, 12, True),
    Parameter("capillary_rise", "CFLUX", "mm/d", 0, 4),
    Parameter("threshold_temperature", "TT", "degC", -3, 4),
    Parameter("temperature_interval", "TTI", "degC", 0.1, 10),
    Parameter("melt_rate", "CFMAX", "mm/(degC d)", 0.3, 10, True),
    Parameter("refreezing", "CFR", "-", 0, 0.8),
    Parameter("water_holding", "WHC", "-", 0, 0.4),
    Parameter("rain_factor", "", "-", 0.6, 1.6),
    Parameter("snow_factor", "", "-", 0.5, 1.8),
    Parameter("pet_factor", "", "-", 0.5, 2.0),
    Parameter("routing_base", "", "d", 1, 6, True),  # the lower bound becomes one step
)

# Table 20 of Benninga (2015).
BENNINGA = (
    Parameter("field_capacity", "FC", "mm", 0.1, 1000, True),
    Parameter("beta", "beta", "-", 0.01, 7),
    Parameter("evaporation_limit", "LP", "-", 0.1, 1),
    Parameter("alpha", "alpha", "-", 0.1, 3),
    Parameter("fast_rate", "Kf", "1/d", 0.0005, 0.3, True),
    Parameter("slow_rate", "Ks", "1/d", 0.0005, 0.3, True),
    Parameter("percolation", "PERC", "mm/d", 0.001, 6),
    Parameter("capillary_rise", "CFLUX", "mm/d", 0, 4),
    Parameter("threshold_temperature", "TT", "degC", -3, 4),
    Parameter("temperature_interval", "TTI", "degC", 0, 7),
    Parameter("melt_rate", "CFMAX", "mm/(degC d)", 0, 20),
    Parameter("forest_melt", "FOCFMAX", "-", 0, 1),
    Parameter("refreezing", "CFR", "-", 0, 0.8),
    Parameter("water_holding", "WHC", "-", 0, 1),
)
FOREST_EVAPORATION = 1.15  # CEVPFO

STORE_NAMES = ("snowpack", "melt_water", "soil_moisture", "fast_store", "slow_store")
