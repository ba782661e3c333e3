"""Whether traces are hydrographs: how often they rise on rainless days without snow, and how basins correlate."""

import numpy as np
import xarray as xr

from benchmarks import cases

YEARS = 2


def rises(hindcast: xr.Dataset, record: xr.Dataset, dry_days: int) -> tuple[float, float]:
    """The percentage of rising steps in the traces and in the river, after `dry_days` with under 0.1 mm."""
    dry = record["precipitation"].rolling(time=dry_days).max() < 0.1
    calm = dry & (hindcast["snowpack"].rolling(time=2).max() < 0.1)
    valid = hindcast["valid_time"].isel(lead_time=slice(1, None))
    change = record["discharge"].diff("time").sel(time=valid)
    chosen = calm.reindex(time=record["time"], fill_value=False).sel(time=valid) & change.notnull()
    traces = (hindcast["discharge"].diff("lead_time") > 0).mean("member")
    return 100 * float(traces.where(chosen).mean()), 100 * float((change > 0).where(chosen).mean())


def correlations(hindcast: xr.Dataset, record: xr.Dataset, lead: int) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of basins: the correlation of their traces' ranks, and of the observations' ranks among them."""
    one = hindcast.isel(lead_time=lead - 1)
    traces, observed = one["discharge"], record["discharge"].sel(time=one["valid_time"])
    ranks = traces.values.argsort(-1).argsort(-1).reshape(len(traces), -1)
    real = (traces < observed).sum("member").where(observed.notnull()).to_pandas().T.corr().to_numpy()
    pairs = np.triu_indices(len(traces), 1)
    return np.corrcoef(ranks)[pairs], real[pairs]


def report(replay: cases.Replay) -> str:
    hindcast, record, lines = replay.first(YEARS).hindcast(traces=50, quantiles=[0.5]), replay.record, []
    for days in (1, 2, 3, 5):
        traces, river = rises(hindcast, record, days)
        lines.append(f"after {days} rainless days, traces rise on {traces:.1f} % of steps, the river on {river:.1f} %")
    for lead in (1, 3, 10) if hindcast.sizes["basin"] > 2 else ():
        ours, real = correlations(hindcast, record, lead)
        lines.append(
            f"lead {lead}: basins correlate by {np.nanmean(ours):.2f} in the traces and {np.nanmean(real):.2f} in the "
            f"observations, and a pair differs by {np.nanmean(np.abs(ours - real)):.2f}"
        )
    return "\n".join(lines)


def main() -> None:
    print(report(cases.replay(cases.arguments(__doc__).parse_args())))


if __name__ == "__main__":
    main()
