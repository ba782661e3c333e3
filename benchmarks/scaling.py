"""Time and memory of regional training on 100 and 1000 synthetic basins of nine years, each in its own process.

Both run the same number of steps, in each of which every basin takes part. Further arguments go to `train`.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import parser
from benchmarks.skill import train
from hydroprob.data import synthetic


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--basins", type=int, nargs="+", default=[100, 1000])
    options, overrides = arguments.parse_known_args()
    if len(options.basins) > 1:
        for count in options.basins:
            subprocess.run([sys.executable, "-m", "benchmarks.scaling", *overrides, "--basins", str(count)], check=True)
        return
    out = Path(tempfile.mkdtemp())
    synthetic.river(years=9, basins=options.basins[0]).to_netcdf(out / "rivers.nc")
    print(f"{options.basins[0]} basins: ", end="", flush=True)
    train(out, f"data.path={out / 'rivers.nc'}", "hydrology=regional", "periods.train=[2000,2008]", *overrides)


if __name__ == "__main__":
    main()
