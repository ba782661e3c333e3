"""This module reads the time series of the Delft-FEWS Published Interface (PI-XML) as forecasts or as a record."""

import re
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from hydroprob.data import units
from hydroprob.errors import InputError
from hydroprob.io import candidates, names, runs
from hydroprob.io.candidates import RECORD_ROLES, Candidate, NothingToRead
from hydroprob.io.names import Meaning
from hydroprob.io.options import Options
from hydroprob.io.pi_xml_parser import PiSeries, parse
from hydroprob.io.series import Part, Series

_UNIT_ORIGIN, _STAMPS_ORIGIN = "its `units`", "its `type`"
_MODELLED = re.compile(r"(?i)sim|forec|f(cs?t|s)\b|upd|model")


def read_runs(path: Path, roles: tuple[str, ...], options: Options) -> list[xr.Dataset]:
    named = set(options.columns.values())
    offered = [
        each for each in _offered(parse(path, options)) if each.name in named or not names.is_observed(each.name)
    ]
    found = candidates.choose(offered, roles, options, path)
    flows = [each for each in offered if units.is_volume(each.unit or "")]
    if "discharge" in roles and "discharge" not in options.columns and len(flows) == 1:
        found["discharge"] = flows[0]
    _check_found(found, offered, roles[0], options, path)
    groups = defaultdict(list)
    for role, candidate in found.items():
        for each in _of_one_ensemble(candidate.place, options, path):
            member = each.header.get("ensembleMemberIndex") or each.header.get("ensembleMemberId") or "0"
            about = (each.header.get("units", ""), each.header.get("type", "instantaneous"), each.step_hours)
            share = _quantile(each) if role in ("discharge", "level") else None
            groups[f"{role}_quantile" if share else role, *about].append((each, share or member))
    return [_run(*key, group, options, path) for key, group in groups.items()]


def _quantile(series: PiSeries) -> float | None:
    return next((float(each[1:]) for each in series.qualifiers if re.fullmatch(r"q0\.\d+", each)), None)


def _of_one_ensemble(series: list[PiSeries], options: Options, path: Path) -> list[PiSeries]:
    """Quantiles belong to whichever ensemble is chosen."""
    ensembles = list(dict.fromkeys(each.header.get("ensembleId", "") for each in series if not _quantile(each)))
    chosen = runs.chosen_ensemble(ensembles, options, path) if ensembles else ""
    return [each for each in series if _quantile(each) or each.header.get("ensembleId", "") == chosen]


def _run(
    name: str, unit: str, kind: str, step_hours: float | None, group: list, options: Options, path: Path
) -> xr.Dataset:
    members, labels = zip(*group, strict=True)
    axis = "quantile" if name.endswith("_quantile") else "member"
    owner = np.repeat(np.arange(len(members)), [len(each.time) for each in members])
    rows = {
        "basin": np.array([each.header["locationId"] for each in members], dtype=object)[owner],
        "issue_time": np.array([each.reference for each in members])[owner],
        "lead_time": np.concatenate([each.time - each.reference for each in members]),
        axis: (np.array(labels) if axis == "quantile" else runs.member_labels(labels))[owner],
    }
    values = np.concatenate([each.values for each in members])[:, None]
    array = runs.from_rows(rows, values, axis, (), lambda _: str(path))
    array.attrs = {"units": unit, "units_from": _UNIT_ORIGIN, "column": members[0].header["parameterId"], "declared": 1}
    run = xr.Dataset(
        {name: array}, attrs={"source": str(path), "format": "PI-XML"} | runs.clock_attributes(members[0].clock)
    )
    is_instant = kind == "instantaneous" and candidates.quantity(name) not in ("precipitation", "pet")
    stamps, origin = options.stamps_or("instant" if is_instant else "end", _STAMPS_ORIGIN)
    return runs.in_agency_form(run, stamps, True, options.window_hours or step_hours, origin)


def read_record(path: Path, options: Options) -> list[Part]:
    offered = _offered(parse(path, options))
    for each in offered:  # A simulation is no observation.
        if _MODELLED.search(each.name) and not names.is_observed(each.name):
            is_flow = units.is_volume(each.unit or "") or "discharge" in names.roles(each.alias)
            is_level = "level" in names.roles(each.alias)
            each.meaning = Meaning("simulated" if is_flow else "" if is_level else None)
    found = candidates.choose(offered, RECORD_ROLES, options, path)
    found |= {"discharge": flows[0]} if len(flows := candidates.flows_by_unit(offered, found, options)) == 1 else {}
    inputs = candidates.inputs(offered, options, path)
    _check_found(found | inputs, offered, "discharge", options, path)
    unused = [each.name for each in offered if each not in (*found.values(), *inputs.values())]
    parts = []
    for role, candidate in (*found.items(), *inputs.items()):
        for each in candidate.place:
            if len(np.unique(each.time)) < len(each.time):
                raise InputError(f"{path}: {each.header['locationId']} has two events at one time; remove one")
            stamps = "end" if each.header.get("type") in ("accumulative", "mean") else "instant"
            series = Series(
                each.values[None],
                candidate.name,
                each.header.get("units"),
                _UNIT_ORIGIN,
                Meaning(stamps=stamps),
                _STAMPS_ORIGIN,
            )
            part = Part(
                str(path), "PI-XML", [each.header["locationId"]], each.time, {}, _place(each), unused, clock=each.clock
            )
            (part.series if found.get(role) is candidate else part.inputs)[role] = series
            parts.append(part)
    return parts


def _place(series: PiSeries) -> dict[str, list[float]]:
    said = {"latitude": series.header.get("lat", ""), "longitude": series.header.get("lon", "")}
    return {name: [float(text)] for name, text in said.items() if re.fullmatch(r"-?\d+\.?\d*", text)}


def _offered(series: list[PiSeries]) -> list[Candidate]:
    """A candidate for each parameter. An id such as `Q.obs.daily` also goes by its first part."""
    groups = defaultdict(list)
    for each in series:
        groups[each.header["parameterId"]].append(each)
    return [
        Candidate(
            name, own, own[0].header.get("units"), alias=re.split("[._]", name)[0], content=partial(_content, own)
        )
        for name, own in groups.items()
    ]


def _content(series: list[PiSeries]) -> str:
    return "blank" if all(np.isnan(each.values).all() for each in series) else "numbers"


def _check_found(found: dict, offered: list[Candidate], role: str, options: Options, path: Path) -> None:
    if not found:
        known = names.listed([each.name for each in offered]) or "its parameters"
        raise NothingToRead(
            f"{path}: no series was recognised as {role}; set {options.key}.columns.{role} to one of {known}"
        )
