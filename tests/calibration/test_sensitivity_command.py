import re

import numpy as np
import pandas as pd
import pytest
import torch

from hydroprob import cli
from hydroprob.errors import InputError
from hydroprob.hbv import HBV

QUICK = ["calibration.steps=15", "morris.candidates=30", "morris.trajectories=6"]
SNOW = ["threshold_temperature", "melt_rate", "snow_factor"]


def synthetic(mean_temperature):
    model, days = HBV(), 1100
    rain = (torch.rand(days) < 0.4) * -9 * torch.rand(days).log()
    temperature = mean_temperature + 9 * torch.sin(torch.arange(days) / 58) + torch.randn(days)
    forcing = torch.stack([rain, temperature, 0.3 + temperature.clamp(min=0) / 12], dim=1)
    flow = model(forcing, model.from_unit(torch.full((len(model.names),), 0.5)))[0]
    names = ["precipitation (mm/d)", "temperature (degC)", "pet (mm/d)", "discharge (mm/d)"]
    dates = pd.date_range("2001-01-01", periods=days, name="date")
    return pd.DataFrame(np.c_[forcing.numpy(), flow.numpy()], dates, names).round(4)


def screen(record, folder, *overrides):
    record.to_csv(folder / "river.csv")
    cli.run(["sensitivity", f"data.path={folder / 'river.csv'}", f"out={folder}", *QUICK, *overrides])
    return pd.read_csv(folder / "sensitivity.csv")


def test_snow_matters_only_in_the_cold_basin_and_names_stay_text(tmp_path, capsys):
    record = pd.concat([synthetic(1).assign(basin="<b>cold"), synthetic(24).assign(basin="warm")])
    table = screen(record, tmp_path).set_index(["basin", "parameter"])
    assert table.loc["<b>cold"].loc[SNOW, "sensitive"].any()
    assert not table.loc["warm"].loc[SNOW, ["mu_star", "gradient", "sensitive"]].any(axis=None)
    free = re.search(r"hydrology\.free=([\w,]+)", capsys.readouterr().out)[1].split(",")
    shares = table["share"].groupby("parameter").mean()
    assert shares[free[:-1]].sum() < 0.9 <= shares[free].sum()
    page = (tmp_path / "sensitivity.html").read_text()
    assert page.count("<img") == 6
    assert "&lt;b&gt;cold" in page


def test_flow_outside_the_period_is_not_used(tmp_path):
    record, options = synthetic(8), ("periods.train=[2001-07-01,2002-12-31]", "hydrology=hbv_benninga", "plots=0")
    before = screen(record, tmp_path, *options)
    record.loc["2003":, "discharge (mm/d)"] *= 1.5
    record.loc[:"2001-06", "discharge (mm/d)"] *= 0.7
    pd.testing.assert_frame_equal(screen(record, tmp_path, *options), before)
    assert len(before) == 14


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("periods.train=[2002-01-01,2002-01-20]", "only 20 days"),
        ("data.columns.discharge=none", "discharge"),
        ("hydrology.objective=best", "choose from"),
        ("hydrology=external", "choose hydrology=hbv"),
        ("share=90", "share=90"),
    ],
)
def test_bad_input(override, message, tmp_path):
    with pytest.raises(InputError, match=message):
        screen(synthetic(8), tmp_path, override)
