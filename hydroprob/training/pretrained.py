"""This module starts a chain from pretrained weights."""

from typing import Any

from hydroprob import settings
from hydroprob.checkpoints.weights import Weights
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.model.chain import Chain
from hydroprob.plan import Plan
from hydroprob.postprocess.auto import Auto
from hydroprob.postprocess.base import PostProcessor
from hydroprob.postprocess.network import Network
from hydroprob.postprocess.pretrained.model import MEMBER_UNCERTAINTY, Pretrained
from hydroprob.registry import PRETRAINED_TARGET

FEATURE = "pretrained start"
# These keys of `postprocessor.network` apply to the pretrained network too.
TRAINING_KEYS = ("learning_rate", "epochs", "steps_per_epoch", "batch", "weight_decay", "patience")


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
        plan.switch_off(FEATURE, f"the weights only fit {need}, so the model learns from your data alone")
        return chain, config
    if need:
        message = f"pretrained={'true' if choice is True else choice} needs {need}; choose that, or pretrained=false"
        raise plan.refuse(FEATURE, message)
    plan.switch_on(FEATURE, f"the weights learned from {weights.learned_from.rivers} rivers")
    if isinstance(chain.postprocessor, Network):
        return _started(weights, config, config["postprocessor"] | {"recurrent": True}, chain.step_hours)
    usual, given = settings.defaults("train")["postprocessor"]["network"], config["postprocessor"]["network"]
    if unused := [key for key, value in given.items() if key not in TRAINING_KEYS and value != usual.get(key)]:
        reason = f"the pretrained network ignores these keys, which apply with pretrained=false: {', '.join(unused)}"
        plan.switch_off("postprocessor.network", reason)
    # With our own HBV the network knows all that the simpler forecasts do, so a blend would only cost time.
    hydrology = chain.hydrology
    is_blended = not isinstance(hydrology, HBVHydrology) or hydrology.updates
    return from_weights(weights, config, chain.step_hours, is_blended)


def _unmet_need(chain: Chain, config: dict[str, Any]) -> str | None:
    """What the pretrained network needs and this chain lacks."""
    hydrology, keys = chain.hydrology, config["postprocessor"]
    is_network = isinstance(chain.postprocessor, Network)
    needs = {
        "postprocessor=auto or network": is_network or isinstance(chain.postprocessor, Auto),
        "postprocessor.body=mlp": not is_network or keys["body"] == "mlp",
        "postprocessor.head=quantiles or lognormal": not is_network or keys["head"] in ("quantiles", "lognormal"),
        "postprocessor.recurrent=true": not is_network or keys["recurrent"] is not False,
        "hydrology.members=1": hydrology.members == 1,
        "fit_on=auto": config["fit_on"] != "forecasts" or not hydrology.uses_weather,
    }
    return next((need for need, is_met in needs.items() if not is_met), None)


def unmet_need_of_weights(weights: Weights, chain: Chain) -> str | None:
    """Return what these weights need and the chain lacks, or None."""
    if isinstance(chain.postprocessor, Network) and chain.postprocessor.tuned.network.sizes != weights.network.sizes:
        sizes = weights.network.sizes
        return f"postprocessor.hidden={sizes['hidden']}, width={sizes['width']} and body_units={sizes['units']}"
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
    given = config["postprocessor"]["network"]
    if training := {key: given[key] for key in TRAINING_KEYS if given.get(key) is not None}:
        method["training"] = training
    return _started(
        weights, config, config["postprocessor"] | {"network": method} if is_blended else method, step_hours
    )


def _started(
    weights: Weights, config: dict[str, Any], method: dict[str, Any], step_hours: float
) -> tuple[Chain, dict[str, Any]]:
    """The chain with the post-processor `method`, and with the weights in their places."""
    config = config | {"postprocessor": method, "pretrained_on": weights.learned_from.as_plain_values()}
    chain = Chain(config, step_hours)
    network = pretrained_part(chain.postprocessor)
    assert network is not None
    network.tuned.network.load_state_dict(weights.network.state_dict())
    network.starts_pretrained = True
    chain.hydrology.start_from(weights.prior)
    return chain, config


def pretrained_part(postprocessor: PostProcessor) -> Pretrained | None:
    """The wavelet quantile network, whether it stands alone or in a blend."""
    network = postprocessor.network if isinstance(postprocessor, Auto) else postprocessor
    return network if isinstance(network, Pretrained) else None
