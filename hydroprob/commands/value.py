"""`hydroprob value`: what warnings are worth, by lead and cost-loss ratio."""

from functools import partial

from hydroprob import advice
from hydroprob.commands import Config, advising
from hydroprob.errors import InputError
from hydroprob.report.decision_plots import plot_best_lead, plot_flood_risk

_CURVES = ("frequency", "rating", "damage")
_OPTIONS = ("target", "threshold", "cost_loss", "effectiveness", "delay_hours", "confidence", "resamples", "seed")
_SHOWN_RATIOS = (0.1, 0.3, 0.5, 0.7, 0.9)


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

    table = result.table.dropna(subset=["lead_hours", "damage"])
    if config["cost_loss"] is None:
        table = table[table["cost_loss"].isin(_SHOWN_RATIOS)]
    best = table.loc[table.groupby(["case", "cost_loss"], sort=False)["damage"].idxmin()]
    best = best.assign(lead_hours=best["lead_hours"].map("{:g}".format), cost_loss=best["cost_loss"].map("{:g}".format))
    print(f"Expected annual damage with no warning: {result.table['damage'].iloc[0]:.7g}\n")
    columns = ["case", "cost_loss", "lead_hours", "damage", "lower", "upper", "saving"]
    advising.show(f"At the best lead, with {100 * config['confidence']:g} % intervals", best[columns])
    leads = [f"{each:g}" if each >= 0 else "none pays" for each in result.best_lead["lead_hours"]]
    advising.show("The best lead by cost-loss ratio", result.best_lead.assign(lead_hours=leads))
    advising.written(config, [*tables, "value.png"])
