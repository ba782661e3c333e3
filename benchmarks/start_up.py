"""One morning's `hydroprob forecast`, as a multiple of importing torch, xarray and netCDF4.

python -m benchmarks.start_up
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import hydroprob
from benchmarks.common import parser, seconds
from hydroprob.data import synthetic

IMPORTS = ["-c", "import torch, xarray, netCDF4"]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--repeats", type=int, default=5)
    repeats = arguments.parse_args().repeats
    # An installed package has its bytecode.
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}

    def python(words: list[str]) -> None:
        subprocess.run([sys.executable, *words], env=environment, check=True, stdout=subprocess.DEVNULL)

    with tempfile.TemporaryDirectory() as name:
        folder, record = Path(name), synthetic.river(years=10)
        hydroprob.train(record, progress=False, out=folder)
        flood = record["time"].values[-365:][record["discharge"].values[0, -365:].argmax() - 1]
        record.sel(time=slice(flood)).to_netcdf(folder / "river.nc")
        morning = ["-m", "hydroprob", "forecast", f"checkpoint={folder}", f"data.path={folder / 'river.nc'}"]
        runs = {
            "the imports": IMPORTS,
            "from the whole record": [*morning, f"out={folder / 'today'}", "state=none"],
            "from the state file": [*morning, f"out={folder / 'today'}"],
        }
        rounds = [{name: seconds(partial(python, words)) for name, words in runs.items()} for _ in range(1 + repeats)]
    best = {name: min(each[name] for each in rounds[1:]) for name in runs}
    for name, taken in best.items():
        print(f"{name:<24}{taken:6.2f} s{taken / best['the imports']:6.2f} times")


if __name__ == "__main__":
    main()
