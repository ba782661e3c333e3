"""`hydroprob compare` ranks post-processors, pre-processors or models by cross-validation."""

from dataclasses import replace

from hydroprob import io
from hydroprob.commands import Config, output
from hydroprob.commands.verify import publish_result
from hydroprob.report import comparison
from hydroprob.training.comparison import compare


def run(config: Config) -> None:
    found = compare(config=config)
    with output(config, "ranking.csv") as path:
        io.write_csv(found.table, path)
    print(comparison.overall(found.table).to_string(index=False, float_format="{:.3f}".format, na_rep="-"))
    result, basins = found.verification, found.basins
    sections, kind = comparison.sections(found.table, result), "Post" if found.weather is None else "Pre"
    if found.weather is not None:
        with output(config, "weather_ranking.csv") as path:
            io.write_csv(found.weather, path)
        sections.insert(1, comparison.weather_section(found.weather))
    kind = "Models" if config["hydrologies"] else f"{kind}-processors"
    if found.simulation is not None:
        with output(config, "simulation_ranking.csv") as path:
            io.write_csv(found.simulation, path)
        sections.insert(1, comparison.simulation_section(found.simulation))
    title = f"{kind} compared: {basins[0] if len(basins) == 1 else f'{len(basins)} basins'}"
    # scores.csv keeps every method; the report's plots and the terminal's table would be too crowded with them.
    shown = replace(result, forecasts=tuple(it for it in result.forecasts if it not in found.methods[1:]))
    publish_result(shown, config, title=title, notes=found.notes, sections=sections)
