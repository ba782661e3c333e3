"""`hydroprob simulate` computes a model's flow, stores and fluxes from the weather of a record."""

from hydroprob import forecaster, io
from hydroprob.commands import Config, output
from hydroprob.io.writers import write_simulation


def run(config: Config) -> None:
    keys = {key: config[key] for key in ("checks", "trust")}
    if config["checkpoint"] is None:
        model = forecaster.from_pretrained(config["data"], **keys).to(config["device"])
    else:
        model = forecaster.load(config["checkpoint"], config["device"], allow=config["allow"])
    found = model.simulate(config["data"], config["period"], units=config["units"], **keys)
    with output(config, "simulation.nc") as path:
        write_simulation(found, path)
    headings = {name: f"{name} ({each.attrs['units']})" for name, each in found.data_vars.items()}
    with output(config, "simulation.csv") as path:
        io.write_csv(found.to_dataframe().rename(columns=headings).reset_index(), path)
    print(*found.attrs["notes"].splitlines(), f"Simulation: {config['out']}/simulation.nc and simulation.csv", sep="\n")
