"""The General Adapter's side is played by these tests, after the Published Interface."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import hydroprob
from hydroprob import InputError, cli
from hydroprob.data import synthetic
from tests.combinations import rivers
from tests.duty import schemas

pytestmark = pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")
PI = 'xmlns="http://www.wldelft.nl/fews/PI" version="1.8"'
OBSERVED = {"precipitation": "P.obs", "temperature": "T.obs", "discharge": "Q.obs"}
FORECAST = {"precipitation": "P.fcst", "temperature": "T.fcst", "discharge": "Q.fcst"}


def stamp(time):
    return f'date="{time:%Y-%m-%d}" time="{time:%H:%M:%S}"'


def series(basin, parameter, values, starts, step, shift, more=""):
    """Delft-FEWS stamps a step at its end. `shift` moves the stamps to the run's clock."""
    ends, is_rain = pd.DatetimeIndex(starts) + step + shift, parameter.startswith("P")
    values = values * (step / pd.Timedelta(days=1)) if is_rain else values
    events = "".join(f'<event {stamp(time)} value="{each}"/>' for time, each in zip(ends, values, strict=True))
    return (
        f"<series><header><type>{'accumulative' if is_rain else 'mean'}</type><locationId>{basin}</locationId>"
        f'<parameterId>{parameter}</parameterId>{more}<timeStep unit="second" multiplier="{step.total_seconds():.0f}"/>'
        f"<startDate {stamp(ends[0])}/><endDate {stamp(ends[-1])}/><missVal>NaN</missVal>"
        f"<units>{ {'P': 'mm', 'T': 'degC', 'Q': 'm3/s'}[parameter[0]] }</units></header>{events}</series>"
    )


def export(folder, record, runs, first, issue, properties):
    """The observed series run on past time0, as they do when a past date is run."""
    step, issue = pd.Timedelta(hours=record.attrs["step_hours"]), pd.Timestamp(issue)
    shift = pd.Timedelta(hours=1 if step < pd.Timedelta(days=1) else 0)
    known, time0, parts = record.sel(time=slice(first, issue + 3 * step)), issue + step + shift, []
    for basin in record["basin"].values:
        for name in known.keys() & OBSERVED.keys():
            parts.append(series(basin, OBSERVED[name], known[name].sel(basin=basin).values, known["time"], step, shift))
        for name, run in runs.sel(basin=basin, issue_time=issue).items():
            for member in run["member"].values:
                more = f"<ensembleId>E</ensembleId><ensembleMemberIndex>{member}</ensembleMemberIndex>"
                starts = issue + pd.TimedeltaIndex(run["lead_time"].values)
                parts.append(series(basin, FORECAST[name], run.sel(member=member).values, starts, step, shift, more))
    (folder / "input.xml").write_text(f"<TimeSeries {PI}><timeZone>1.0</timeZone>{''.join(parts)}</TimeSeries>")
    (folder / "states.xml").write_text(
        f'<State {PI}><stateId>warm</stateId><dateTime {stamp(time0)}/><stateLoc type="file">'
        "<readLocation>in.pt</readLocation><writeLocation>out.pt</writeLocation></stateLoc></State>"
    )
    listed = "".join(f'<string key="{key}" value="{value}"/>' for key, value in properties.items())
    (folder / "run.xml").write_text(
        f"<Run {PI}><timeZone>1.0</timeZone><startDateTime {stamp(time0)}/><endDateTime {stamp(time0 + 3 * step)}/>"
        f"<time0 {stamp(time0)}/><workDir>{folder}</workDir>"
        "<inputStateDescriptionFile>states.xml</inputStateDescriptionFile>"
        "<inputTimeSeriesFile>input.xml</inputTimeSeriesFile><outputDiagnosticFile>diag.xml</outputDiagnosticFile>"
        "<outputStateDescriptionFile>states_out.xml</outputStateDescriptionFile>"
        f"<outputTimeSeriesFile>output.xml</outputTimeSeriesFile><properties>{listed}</properties></Run>"
    )
    return time0 - shift


def assert_same(folder, wanted, time0):
    first = schemas.pi(folder / "output.xml").find("series/header/forecastDate")
    assert pd.Timestamp(f"{first.get('date')} {first.get('time')}") == time0
    found = hydroprob.read_forecasts(folder / "output.xml").sel(basin=wanted["basin"])
    np.testing.assert_allclose(found["discharge_quantile"], wanted["discharge_quantile"], rtol=2e-3)


def test_the_whole_chain_goes_on_from_its_state(model, record, tmp_path):
    model.save(tmp_path / "model.ckpt")
    days = pd.to_datetime(["2002-08-10", "2002-08-12"])
    runs = rivers.runs_of(record, ["precipitation", "temperature"], days, members=3)
    keys = {"checkpoint": tmp_path / "model.ckpt", "quantiles": "[0.1,0.5,0.9]", "online_calibration": "false"}
    for first, day in (("2000-01-01", days[0]), (days[0], days[1])):
        time0 = export(tmp_path, record, runs, first, day, keys)
        cli.run(["fews", f"run_file={tmp_path / 'run.xml'}", "traces=4"])
        wanted = model.forecast(
            record, runs.sel(issue_time=[day]), day, quantiles=[0.1, 0.5, 0.9], online_calibration=False
        )
        assert_same(tmp_path, wanted, time0)
        Path(schemas.pi(tmp_path / "states_out.xml").findtext("stateLoc/writeLocation")).replace(tmp_path / "in.pt")
        assert min(each.get("level") for each in schemas.pi(tmp_path / "diag.xml")) >= "2"
    assert (tmp_path / "hydroprob" / "bulletin.html").is_file()


def test_another_model_is_corrected_at_steps_of_six_hours_on_another_clock(tmp_path):
    record = synthetic.river(years=1, step_hours=6)[["discharge", "area", "latitude"]].assign_coords(basin=["A&B"])
    issue = pd.Timestamp("2000-10-01 06:00")
    runs = rivers.runs_of(record.assign(simulated=record["discharge"]), ["simulated"], pd.DatetimeIndex([issue]), 4)
    time0 = export(
        tmp_path, record.assign_coords(basin=["A&amp;B"]), runs.assign_coords(basin=["A&amp;B"]), "2000", issue, {}
    )
    cli.run(["fews", f"run_file={tmp_path / 'run.xml'}", "hydrology=external"])
    known = record.sel(time=slice(issue))
    assert_same(tmp_path, hydroprob.from_pretrained(known, forecasts=runs).forecast(known, forecasts=runs), time0)


def test_a_failure_is_fatal_in_the_diagnostics_and_leaves_no_forecast(record, tmp_path):
    runs = rivers.runs_of(record, ["precipitation"], pd.to_datetime(["2002-08-10"]), members=1)
    export(tmp_path, record, runs, "2002-08-01", "2002-08-10", {"checkpoint": "no&lt;such"})
    (tmp_path / "output.xml").write_text("yesterday's")
    with pytest.raises(InputError, match="no<such"):
        cli.run(["fews", f"run_file={tmp_path / 'run.xml'}"])
    (line,) = schemas.pi(tmp_path / "diag.xml")
    assert (line.get("level"), "no<such" in line.get("description")) == ("0", True)
    assert not (tmp_path / "output.xml").exists()


def test_the_example_module_names_keys_that_exist(capsys):
    root = ElementTree.parse(Path(__file__).parents[2] / "docs" / "examples" / "fews_module.xml").getroot()
    words = [each.text for each in root.iterfind(".//{*}argument")]
    words += [f"{each.get('key')}={each.get('value')}" for each in root.iterfind(".//{*}string")]
    cli.run([*words, "--cfg", "job"])
    assert "model.ckpt" in capsys.readouterr().out
