"""`hydroprob value` computes the economic value of warnings, by lead time and cost-loss ratio."""

from functools import partial

from hydroprob import advice
from hydroprob.commands import Config, advising
from hydroprob.errors import InputError
from hydroprob.report.decision_plots import plot_best_lead, plot_flood_risk
from hydroprob.report.terminal import show_value

_CURVES = ("frequency", "rating", "damage")
_OPTIONS = ("target", "threshold", "cost_loss", "effectiveness", "delay_hours", "confidence", "resamples", "seed")


def run(config: Config) -> None:
    curves, annual = [config[name]["path"] for name in _CURVES], config["annual_damage"]["path"]
    if any(curves) if annual else not all(curves):
        raise InputError("value needs frequency.path, rating.path and damage.path, or else annual_damage.path alone")
    tables = {}
    if annual is None:
        annual = tables["annual_damage.csv"] = advice.annual_damage(*curves, area_km2=config["data"]["area_km2"])
    forecasts, record = advising.read_inputs(config, "value") if config["forecasts"]["path"] else (None, None)
    options = {key: config[key] for key in _OPTIONS} | config["periods"]
    result = advice.value(
        annual, contingency=config["contingency"]["path"], forecasts=forecasts, record=record, **options
    )

    tables |= {"value.csv": result.table, "best_lead.csv": result.best_lead}
    advising.write_tables(config, tables)
    plots = [partial(plot_flood_risk, value=result, case=case) for case in result.best_lead["case"].unique()]
    advising.write_figure(config, "value.png", [*plots, partial(plot_best_lead, value=result)])
    show_value(result, config["confidence"], every_ratio=config["cost_loss"] is not None)
    advising.written(config, [*tables, "value.png"])
