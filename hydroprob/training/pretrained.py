"""Starting a chain from pretrained weights."""

from typing import Any

from hydroprob.checkpoints.weights import Weights
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.model.chain import Chain
from hydroprob.plan import Plan
from hydroprob.postprocess.auto import Auto
from hydroprob.postprocess.recurrent.model import Pretrained
from hydroprob.registry import PRETRAINED_TARGET

FEATURE = "pretrained start"


def choose_start(plan: Plan, chain: Chain, config: dict[str, Any]) -> tuple[Chain, dict[str, Any]]:
    """The chain that the key `pretrained` asks for in place of the untrained `chain`, and its config."""
    choice, need = config.get("pretrained", False), _unmet_need(chain, config)
    if choice is False or choice is None:
        plan.switch_off(FEATURE, "pretrained=false")
        return chain, config
    if need and choice == "auto":
        plan.switch_off(FEATURE, f"it needs {need}")
        return chain, config
    if need:
        message = f"pretrained={'true' if choice is True else choice} needs {need}; choose that, or pretrained=false"
        raise plan.refuse(FEATURE, message)
    weights = chosen_weights(choice)
    plan.switch_on(FEATURE, f"the weights learned from {weights.learned_from['rivers']} rivers")
    return from_weights(weights, config, config["postprocessor"])


def _unmet_need(chain: Chain, config: dict[str, Any]) -> str | None:
    """What the pretrained networks need and this chain lacks."""
    hydrology = chain.hydrology
    if not isinstance(hydrology, HBVHydrology):
        return "an HBV, as with hydrology=hbv"
    needs = {
        "a daily record": chain.step_hours == 24,
        "postprocessor=auto": isinstance(chain.postprocessor, Auto),
        "updating=none": not hydrology.updates,
        "hydrology.members=1": hydrology.members == 1,
        "fit_on=auto": config["fit_on"] != "forecasts",
    }
    return next((need for need, is_met in needs.items() if not is_met), None)


def chosen_weights(choice: Any) -> Weights:
    """The shipped weights for `auto` or True, and else those in the file `choice`."""
    return Weights.load() if choice in ("auto", True) else Weights.load(str(choice))


def from_weights(
    weights: Weights, config: dict[str, Any], local: dict[str, Any] | None
) -> tuple[Chain, dict[str, Any]]:
    """A daily chain with the pretrained post-processor, blended with the one that `local` configures."""
    postprocessor = {"_target_": PRETRAINED_TARGET, "sizes": weights.network.sizes, "local": local}
    config = config | {"postprocessor": postprocessor, "pretrained_on": weights.learned_from}
    chain = Chain(config, 24.0)
    assert isinstance(chain.postprocessor, Pretrained)
    chain.postprocessor.tuned.network.load_state_dict(weights.network.state_dict())
    chain.hydrology.start_from(weights.prior)
    return chain, config
