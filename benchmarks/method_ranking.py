"""Every post-processor, cross-validated in the training years of two simulations and two archives."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.archives import ARCHIVES
from benchmarks.common import parser, seconds
from hydroprob import cli
from hydroprob.report.comparison import overall

CLASSES = {"all": "all flows", "observed:above_q0.95": "floods", "observed:low": "low flows"}
SIMULATIONS = {"thur": "2044", "sihl": "2176"}


def keys(river: str, data: Path) -> list[str]:
    if river in SIMULATIONS:
        basin = f"data.basins=[{SIMULATIONS[river]}]"
        return [f"data.path={data / 'camels-ch'}", basin, "periods.train=[1999-10-01,2008-09-30]"]
    forecasts, record, train, _ = ARCHIVES[river]
    folds = ["cross_validation=years"] * (river == "folsom")
    return [f"data.path={data / record}", f"forecasts.path={data / forecasts}", f"periods.train={train}", *folds]


def ranking(river: str, data: Path, out: Path) -> pd.DataFrame:
    command = ["compare", "hydrology=external", "leads=10", "calibrate=false", f"out={out}", *keys(river, data)]
    print(f"{river}: {seconds(lambda: cli.run(command)):.0f} s")
    ranks, columns = pd.read_csv(out / "ranking.csv"), {}
    for subset, title in CLASSES.items():
        table = overall(ranks, subset).set_index("method")
        columns[f"{river}, {title}"] = table["CRPS / raw"].map("{:.2f}".format) + table["rank"].map(" ({})".format)
    return pd.concat(columns, axis=1)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("rivers", nargs="*", default=[*SIMULATIONS, *ARCHIVES])
    arguments.add_argument("--out", type=Path, help="keep the reports in this folder")
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        tables = [ranking(river, options.data, (options.out or Path(folder)) / river) for river in options.rivers]
    print("CRPS over that of the raw forecast, and rank", *(table.to_string() for table in tables), sep="\n\n")


if __name__ == "__main__":
    main()
