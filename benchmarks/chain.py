"""Skill of the chain beyond the daily benchmark. Further arguments go to `train`.

climatology  the Swiss rivers with climatological weather, and their traces
quebec       real single weather forecasts against climatological weather
ungauged     regional HBV on basins left out, against parameters borrowed from the most similar basin
joint        the regional chain on camels-us, trained in stages and then end to end
"""

import argparse
import tempfile
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import hydroprob
from benchmarks.common import parser, peak_gigabytes
from benchmarks.skill import LEVELS, PERIODS, TRAIN, baseline, scored, summary, train
from hydroprob import io, scores, verification


def by_lead(result: verification.Verification, score: str, hours: list[int]) -> pd.DataFrame:
    rows = result.table.query("score == @score and subset == 'all' and lead_hours in @hours")
    return rows.pivot_table("value", "forecast", "lead_hours")


def climatology(options: argparse.Namespace, overrides: list[str]) -> None:
    path, skills, inside, traces = options.data / "camels-ch", [], [], []
    for basin in io.list_basins(path):
        forecaster = train(options.out / basin, f"data.path={path}", f"data.basins=[{basin}]", TRAIN, *overrides)
        record = hydroprob.read_record(path, basins=[basin])
        hindcast = forecaster.hindcast(record, PERIODS[options.years], "climatology")
        result = verification.verify({"hydroprob": hindcast}, record, detail=[])
        crps = by_lead(result, "crps", [24, 72, 240])
        skills.append(crps.loc["hydroprob"] / crps.drop("hydroprob"))
        inside.append(by_lead(result, "coverage:90", [24, 72, 240]).loc["hydroprob"].rename(basin))

        hindcast = hindcast.isel(issue_time=slice(10, -10))
        observed = torch.tensor(record["discharge"].sel(time=hindcast["valid_time"]).values)
        members = torch.tensor(hindcast["discharge"].values)
        apart = members.gather(-1, torch.rand(members.shape, generator=torch.Generator().manual_seed(0)).argsort(-1))
        measures = {"variogram": scores.variogram_score, "volume CRPS": scores.volume_crps}
        traces.append(
            {k: float(f(observed, members).nanmean() / f(observed, apart).nanmean()) for k, f in measures.items()}
        )
    print(
        "CRPS over the reference's, by lead in hours",
        pd.concat(skills).groupby(level=0).agg(["median", "max"]).round(3),
    )
    print("90 % interval holds", pd.DataFrame(inside).agg(["median", "min", "max"]).round(3))
    print("traces over independent draws", pd.DataFrame(traces).agg(["median", "max"]).round(3))


def quebec(options: argparse.Namespace, overrides: list[str]) -> None:
    path, weather = options.data / "quebec" / "record.csv", options.data / "quebec" / "weather.nc"
    keys = [f"data.path={path}", "data.latitude=47.19", "weather=file", f"weather.path={weather}"]
    forecaster = train(options.out / "quebec", *keys, "periods.train=[1997,2015]", *overrides)
    record = hydroprob.read_record(path)
    forecasts = {"real": weather, "climatological": "climatology"}
    hindcasts = {name: forecaster.hindcast(record, ["2016", None], each) for name, each in forecasts.items()}
    result = verification.verify(hindcasts, record, detail=[])
    for score in ("crps", "coverage:90"):
        print(score, by_lead(result, score, [24, 72, 120, 240]).round(3))


def ungauged(options: argparse.Namespace, overrides: list[str]) -> None:
    """Every fourth basin is left out. The donors' HBVs are calibrated river by river; similar means in descriptors."""
    path = options.data / "camels-us"
    basins = io.list_basins(path)
    new, kept = basins[1::4], [each for each in basins if each not in basins[1::4]]
    keys = [f"data.path={path}", TRAIN, f"data.basins=[{','.join(kept)}]"]
    regional = train(options.out / "regional", *keys, "hydrology=regional", *overrides)
    donors = train(options.out / "donors", *keys, "postprocessor=none")._checkpoint
    record, period = hydroprob.read_record(path, basins=new), PERIODS[options.years]
    for name, given in (("no gauge", record.drop_vars("discharge")), ("a gauge in use only", record)):
        table = scored(regional.hindcast(given, period, quantiles=LEVELS, units="mm/d"), record)
        print(f"{len(table)} new basins, {name}:", table.median().astype(float).round(3).to_dict())

    model = regional._checkpoint
    series = model.series(model.matched(record), 0)
    gain = model.chain.hydrology.gain.cpu()
    nearest = torch.cdist(series.stats.descriptors.cpu() * gain, model.stats.descriptors * gain).argmin(1)
    borrowed = {name: donors.stats[name][nearest].to(model.device) for name in ("parameters", "usual_stores")}
    steps = record.get_index("time").slice_indexer(*period)
    with torch.no_grad():
        flow = donors.chain.hydrology.run(replace(series, stats=series.stats | borrowed)).simulated
    nse = scores.nse(series.observed[:, steps], flow[:, steps]).cpu().numpy()
    print(f"borrowed parameters: median NSE {np.nanmedian(nse):.3f}; regional wins {(table['nse'] > nse).sum()}")


def joint(options: argparse.Namespace, overrides: list[str]) -> None:
    record, models = hydroprob.read_record(options.data / "camels-us"), {}
    for name, epochs in (("end to end", 4), ("in stages", 0)):
        start = time.perf_counter()
        models[name] = train(
            options.out / name,
            f"data.path={options.data / 'camels-us'}",
            "hydrology=regional",
            f"hydrology.joint_epochs={epochs}",
            TRAIN,
            *overrides,
        )
        print(f"{name}: trained in {time.perf_counter() - start:.0f} s and {peak_gigabytes():.1f} GB", flush=True)
    for years, name in product(dict.fromkeys(["development", options.years]), models):
        hindcast = models[name].hindcast(record, PERIODS[years], quantiles=LEVELS, units="mm/d")
        print(
            f"{years}, {name}:", summary(scored(hindcast, record), baseline(options.data, "us-east", years)), flush=True
        )


def main() -> None:
    experiments = {each.__name__: each for each in (climatology, quebec, ungauged, joint)}
    arguments = parser(__doc__)
    arguments.add_argument("experiment", choices=experiments)
    arguments.add_argument("--years", choices=PERIODS, default="development")
    arguments.add_argument("--out", type=Path, help="keep the models here, and use those that are there")
    options, overrides = arguments.parse_known_args()
    options.out = options.out or Path(tempfile.mkdtemp())
    experiments[options.experiment](options, overrides)


if __name__ == "__main__":
    main()
