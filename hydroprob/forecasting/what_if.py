"""This module applies a user's scenario: the same forecast with other weather or another planned release."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import torch
from torch import Tensor

from hydroprob.data.tensors import RecordTensors
from hydroprob.errors import InputError
from hydroprob.forcing.base import LeadForcing
from hydroprob.hbv import hamon
from hydroprob.io import sources
from hydroprob.io.names import listed
from hydroprob.options import lead_range, number_between
from hydroprob.words import counted


@dataclass(frozen=True)
class WhatIf:
    """Holds the keys of a user's scenario, which conf/scenario/default.yaml explains."""

    name: str
    rain_factor: float = 1.0
    rain_added: float = 0.0
    temperature_shift: float = 0.0
    leads: tuple[int, int] | None = None
    basins: tuple[str, ...] | None = None
    weather: Any = None
    plan: Any = None

    @classmethod
    def checked(cls, keys: Mapping[str, Any] | None) -> Self | None:
        """Validate the keys and return the scenario, or None if they ask for none."""
        given = {key: value for key, value in (keys or {}).items() if value is not None}
        if not given:
            return None
        known = [each.name for each in fields(cls)]
        if unknown := sorted(given.keys() - set(known)):
            raise InputError(f"there is no scenario.{unknown[0]}; choose from {', '.join(known)}")
        given["name"] = str(given.get("name", ""))
        if not re.fullmatch(r"\w([\w .+-]{0,58}\w)?", given["name"]):
            raise InputError(
                "a scenario needs a name of letters, digits, spaces and dashes, which becomes its folder; give one as "
                "in scenario.name=wet"
            )
        for key, least, most in (("rain_factor", 0, 100), ("rain_added", -5000, 5000), ("temperature_shift", -40, 40)):
            given |= {key: number_between(f"scenario.{key}", given[key], least, most)} if key in given else {}
        if "leads" in given:
            given["leads"] = lead_range("scenario.leads", given["leads"])
        if "basins" in given:
            basins = given["basins"]
            given["basins"] = tuple(map(str, basins if isinstance(basins, list | tuple) else [basins]))
        what_if = cls(**given)
        if not what_if.changes_weather and given.keys() & {"leads", "basins"}:
            raise InputError("scenario.leads and scenario.basins limit a change of rain or temperature; give one too")
        if not given.keys() & {"rain_factor", "rain_added", "temperature_shift", "weather", "plan"}:
            raise InputError(
                f"the scenario {what_if.name} changes nothing; give a key such as scenario.rain_factor=1.5"
            )
        return what_if

    @property
    def changes_weather(self) -> bool:
        return (self.rain_factor, self.rain_added, self.temperature_shift) != (1, 0, 0)

    def describe(self) -> str:
        """Describe the scenario, as in "1.5 times the rain at leads 1 to 3"."""
        changes = [f"{self.rain_factor:g} times the rain"] * (self.rain_factor != 1)
        changes += [f"{abs(self.rain_added):g} mm {'more' if self.rain_added > 0 else 'less'} rain"] * bool(
            self.rain_added
        )
        side = "warmer" if self.temperature_shift > 0 else "colder"
        changes += [f"{abs(self.temperature_shift):g} °C {side} weather"] * bool(self.temperature_shift)
        text = " and ".join(changes)
        if self.leads:
            first, last = self.leads
            text += f" at lead {first}" if first == last else f" at leads {first} to {last}"
        text += f" in {listed(list(self.basins), 6)}" if self.basins else ""
        files = {"the weather": self.weather, "the planned inputs": self.plan}
        others = [f"{what} of {_file_name(each)}" for what, each in files.items() if each is not None]
        return ", with ".join(filter(None, [*others, text])) or "the same weather"

    def applied_to(self, lead_forcing: LeadForcing, series: RecordTensors) -> LeadForcing:
        """Return the lead forcing with the scenario's changes to the rain and the temperature."""
        if not self.changes_weather:
            return lead_forcing
        count = len(lead_forcing.lead)
        first, last = self.leads or (1, count)
        if series.forcing is None:
            raise InputError("this model reads no weather, so a scenario cannot change it; give its forecasts.path")
        if self.temperature_shift and not series.has_temperature:
            raise InputError("this model was fitted with no temperature; leave out scenario.temperature_shift")
        if last > count:
            raise InputError(
                f"scenario.leads ends at {last}, but the forecast has {counted(count, 'lead')}; choose fewer"
            )
        if unknown := sorted(set(self.basins or ()) - set(series.ids)):
            raise InputError(f"scenario.basins: there is no basin {unknown[0]}; choose from {listed(series.ids, 6)}")

        def change(some: RecordTensors, weather: Tensor) -> Tensor:
            rain, temperature, pet = weather.unbind(-1)
            rain = (rain * self.rain_factor + self.rain_added / (last + 1 - first)).clamp(min=0)
            shifted = temperature + self.temperature_shift
            if some.latitude is not None and self.temperature_shift:  # The PET is Hamon's, so it follows.
                day = torch.ones_like(temperature)
                pet = pet * (hamon(shifted, day, 0.0) / hamon(temperature, day, 0.0)).nan_to_num(1, 1)
            is_chosen = torch.zeros(len(some.ids), 1, count, 1, 1, dtype=torch.bool)
            is_chosen[[basin in (self.basins or some.ids) for basin in some.ids], :, first - 1 : last] = True
            return torch.stack([rain, shifted, pet], dim=-1).where(is_chosen.to(weather.device), weather)

        return lead_forcing.changed(change)


def _file_name(given: Any) -> str:
    """Return the file's name without its folder, which a bulletin's readers should not see."""
    return re.split(r"[/\\]", sources.name_of(given.get("path") if isinstance(given, dict) else given))[-1]
