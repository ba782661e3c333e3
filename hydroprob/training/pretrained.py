"""Starting a chain from pretrained weights."""

from typing import Any

from hydroprob import settings
from hydroprob.checkpoints.weights import Weights
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.hydrology.regional import Regional
from hydroprob.model.chain import Chain
from hydroprob.plan import Plan
from hydroprob.postprocess.auto import Auto
from hydroprob.postprocess.base import PostProcessor
from hydroprob.postprocess.pretrained.model import MEMBER_UNCERTAINTY, Pretrained
from hydroprob.registry import PRETRAINED_TARGET

FEATURE = "pretrained start"


def choose_start(plan: Plan, chain: Chain, config: dict[str, Any]) -> tuple[Chain, dict[str, Any]]:
    """The chain that the key `pretrained` asks for in place of the untrained `chain`, and its config."""
    choice = config.get("pretrained", False)
    if choice is False or choice is None:
        plan.switch_off(FEATURE, "pretrained=false")
        return chain, config
    if not (need := _unmet_need(chain, config)):
        weights = chosen_weights(choice)
        need = unmet_need_of_weights(weights, chain)
    if need and choice == "auto":
        plan.switch_off(FEATURE, f"it needs {need}")
        return chain, config
    if need:
        message = f"pretrained={'true' if choice is True else choice} needs {need}; choose that, or pretrained=false"
        raise plan.refuse(FEATURE, message)
    plan.switch_on(FEATURE, f"the weights learned from {weights.learned_from.rivers} rivers")
    if config["postprocessor"] != settings.defaults("train")["postprocessor"]:
        plan.switch_off("postprocessor.network", "these keys are for the network that pretrained=false trains")
    # With our own HBV the network knows all that the simpler forecasts do, so a blend would only cost time.
    hydrology = chain.hydrology
    is_blended = not isinstance(hydrology, HBVHydrology) or hydrology.updates
    return from_weights(weights, config, chain.step_hours, is_blended)


def _unmet_need(chain: Chain, config: dict[str, Any]) -> str | None:
    """What the pretrained network needs and this chain lacks."""
    hydrology = chain.hydrology
    needs = {
        "postprocessor=auto": isinstance(chain.postprocessor, Auto),
        "hydrology.members=1": hydrology.members == 1,
        "hydrology.joint_epochs=0": not (isinstance(hydrology, Regional) and hydrology.joint_epochs),
        "fit_on=auto": config["fit_on"] != "forecasts" or not hydrology.uses_weather,
    }
    return next((need for need, is_met in needs.items() if not is_met), None)


def unmet_need_of_weights(weights: Weights, chain: Chain) -> str | None:
    """The cases that these weights cannot serve."""
    if chain.step_hours > 24:
        return "steps of a day or less"
    if not weights.network.sizes["units"] and not (
        isinstance(chain.hydrology, HBVHydrology) and chain.step_hours == 24
    ):
        return "a daily record and an HBV, as these weights are from an earlier version"
    return None


def chosen_weights(choice: Any) -> Weights:
    """The shipped weights for `auto` or True, and else those in the file `choice`."""
    return Weights.load() if choice in ("auto", True) else Weights.load(str(choice))


def from_weights(
    weights: Weights, config: dict[str, Any], step_hours: float, is_blended: bool = False
) -> tuple[Chain, dict[str, Any]]:
    """A chain with the pretrained network, alone or blended with a linear fit and the raw forecast, and its config."""
    method = {"_target_": PRETRAINED_TARGET, "sizes": weights.network.sizes, "member_uncertainty": MEMBER_UNCERTAINTY}
    method = config["postprocessor"] | {"network": method} if is_blended else method
    config = config | {"postprocessor": method, "pretrained_on": weights.learned_from.as_plain_values()}
    chain = Chain(config, step_hours)
    network = pretrained_part(chain.postprocessor)
    assert network is not None
    network.tuned.network.load_state_dict(weights.network.state_dict())
    chain.hydrology.start_from(weights.prior)
    return chain, config


def pretrained_part(postprocessor: PostProcessor) -> Pretrained | None:
    """The pretrained network, whether it stands alone or in a blend."""
    network = postprocessor.network if isinstance(postprocessor, Auto) else postprocessor
    return network if isinstance(network, Pretrained) else None
