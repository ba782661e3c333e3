"""This module decides, before any fitting, which features of a training are on, off or refused."""

from typing import Any, cast

import xarray as xr

from hydroprob import ranks, registry, settings
from hydroprob.errors import warn
from hydroprob.forcing.weather import climatology_members
from hydroprob.hydrology import end_to_end
from hydroprob.hydrology.calibrated import CalibratedHBV
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.hydrology.weather_driven import WeatherDriven
from hydroprob.io.names import listed
from hydroprob.nn.parts import make_loss
from hydroprob.postprocess.qrnn.folds import FEWEST_ISSUES
from hydroprob.training.pretrained import pretrained_part
from hydroprob.training.setup import TrainingSetup, training_source

_HYDROLOGY_PARTS = {"calibration": "search", "updating": "updater", "preprocessor": "preprocessor"}
_FITTED_ON = {
    "observed": "the simulation",
    "climatology": "forecasts on climatology",
    "file": "the archive",
    "none": "the gauge's past",
}


def plan_hydrology(setup: TrainingSetup) -> None:
    """Decide on the methods around the hydrological model."""
    plan, config, hydrology, usual = setup.plan, setup.config, setup.chain.hydrology, settings.defaults("train")
    choices = config.get("choices", {})
    for key, part in _HYDROLOGY_PARTS.items():
        if config[key] != usual[key] and not hasattr(hydrology, part):
            reason = f"hydrology={choices.get('hydrology')} has no use for {key}=, which changes nothing"
            plan.switch_off(key, reason)
            warn(reason)
    if not isinstance(hydrology, WeatherDriven):
        return
    if ranks.count() > 1 and not isinstance(hydrology, HBVHydrology):
        raise plan.refuse("several processes", "several processes cannot train hydrology=lstm; use devices=1")
    corrects_weather = bool(hydrology.preprocessor.state_dict())
    if ranks.count() > 1 and (corrects_weather or cast(HBVHydrology, hydrology).updater.state_dict()):
        message = "several processes can train only with preprocessor=none and updating=none; use devices=1"
        raise plan.refuse("several processes", message)
    if corrects_weather and not isinstance(setup.source, xr.Dataset):
        message = "a preprocessor is fitted on past weather forecasts; give weather=file weather.path=..."
        raise plan.refuse("preprocessor", message)
    if corrects_weather:
        plan.switch_on("preprocessor", f"{choices.get('preprocessor')} is fitted on the archive of weather forecasts")
    if isinstance(hydrology, HBVHydrology) and hydrology.updates:
        plan.switch_on("updating", f"updating={choices.get('updating')} corrects HBV's stores from the gauge")
    if isinstance(hydrology, CalibratedHBV) and hydrology.members > (sets := _most_sets(config["calibration"])):
        raise plan.refuse(
            "parameter ensemble",
            f"hydrology.members={hydrology.members} is more than the {sets} sets that the calibration gives; lower it, "
            "or choose calibration=glue",
        )


def _most_sets(search: dict[str, Any]) -> float:
    """How many parameter sets one of our searches returns. That of another is not known beforehand."""
    if not registry.is_ours(search["_target_"]):
        return float("inf")
    return search.get("starts") or search.get("population") or search.get("draws", 0) + 1


def plan_stages(setup: TrainingSetup) -> None:
    """Decide on each stage of the chain, in their order."""
    _plan_postprocessor(setup)
    _plan_end_to_end(setup)
    plan, config, links = setup.plan, setup.config, setup.chain.links
    is_calibrated = _plan_calibration(setup)
    if links is not None and links.downstream:
        plan.switch_on("gauges upstream", f"{len(links.downstream)} of the gauges drain to another")
    else:
        plan.switch_off("gauges upstream", "the record does not say that any gauge drains to another")
    if links is not None and links.inputs:
        plan.switch_on("further inputs", f"the correction reads {listed(list(links.inputs))}")
    for stage in config.get("stages") or ():
        if ranks.count() > 1:
            raise plan.refuse("added stage", "several processes cannot train stages of your own; use devices=1")
        plan.switch_on("added stage", f"stages= names {stage['_target_']}")
    if is_calibrated:
        plan.switch_on("online calibration", "it adapts the spread to recent errors, unless online_calibration=false")
    else:
        plan.switch_off("online calibration", "the spread is not calibrated")


def _plan_postprocessor(setup: TrainingSetup) -> None:
    plan, postprocessor, series = setup.plan, setup.chain.postprocessor, setup.series
    name = setup.config.get("choices", {}).get("postprocessor") or type(postprocessor).__name__
    if ranks.count() > 1 and not postprocessor.sharded:
        message = "several processes can train only with postprocessor=auto, network or qrnn; use devices=1"
        raise plan.refuse("several processes", message)
    lead_forcing = setup.lead_forcing(training_source(setup))
    is_corrected = plan.is_on("preprocessor")  # A pre-processor may make an ensemble of a single run.
    if postprocessor.needs_ensemble and lead_forcing.members * setup.chain.hydrology.members < 2 and not is_corrected:
        raise plan.refuse(
            "post-processor",
            f"postprocessor={name} needs at least 2 members to train on, but has 1; train on archived ensembles "
            "(weather.path=... or hydrology=external forecasts.path=...) or choose another postprocessor",
        )
    has_flow = setup.chain.hydrology.observations(series, lead_forcing).isfinite().any(2).sum(0)
    network = pretrained_part(postprocessor)
    is_network = network is not None or postprocessor.joint_network() is not None
    if is_network and (found := int((ranks.total(has_flow) > 0).sum())) < FEWEST_ISSUES:
        raise plan.refuse(
            "post-processor",
            f"the network needs at least {FEWEST_ISSUES} issue times with an observation, and the training period has "
            f"{found}; lengthen periods.train, or choose a simpler postprocessor",
        )
    if network is not None:
        make_loss(network.loss)  # A wrong name is refused before anything is fitted.
        name = "the pretrained network" if network.starts_pretrained else "the network"
        name += ", blended with simpler forecasts," * (network is not postprocessor)
    plan.switch_on("post-processor", f"{name} is fitted on {_FITTED_ON[lead_forcing.kind]}")


def _plan_end_to_end(setup: TrainingSetup) -> None:
    hydrology = setup.chain.hydrology
    if not hydrology.joint_epochs:
        return
    lead_forcing = setup.lead_forcing(training_source(setup))
    if need := end_to_end.unmet_need(hydrology, setup.series, lead_forcing, setup.chain.postprocessor):
        setup.plan.switch_off("training end to end", f"it needs {need}")
    else:
        setup.plan.switch_on("training end to end", f"hydrology.joint_epochs={hydrology.joint_epochs}")


def _plan_calibration(setup: TrainingSetup) -> bool:
    """Returns whether the spread is calibrated."""
    plan, choice, postprocessor = setup.plan, setup.config["calibrate"], setup.chain.postprocessor
    if choice is False:
        plan.switch_off("spread calibration", "calibrate=false")
        return False
    if choice == "auto" and postprocessor.returns_members:
        plan.switch_off("spread calibration", "the post-processor's members keep their spread, unless calibrate=true")
        return False
    has_archive = isinstance(setup.source, xr.Dataset)
    kinds = [_FITTED_ON["file" if has_archive else "observed" if setup.chain.hydrology.has_model else "none"]]
    if setup.chain.hydrology.uses_weather:
        has_years = climatology_members(setup.series) > 1
        kinds = ["observed weather", *["climatology"] * has_years, *["the archive"] * has_archive]
    is_foreign = choice == "auto" and not registry.is_ours(type(postprocessor).__module__)
    unless = ", unless the post-processor returns members" * is_foreign
    plan.switch_on("spread calibration", f"it is fitted for {', '.join(kinds)}{unless}")
    return True
