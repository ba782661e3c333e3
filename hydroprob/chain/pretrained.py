"""Starting a chain from pretrained weights."""

from typing import Any

import numpy as np

from hydroprob.chain.model import Chain
from hydroprob.chain.weights import Weights
from hydroprob.errors import InputError
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.postprocess.auto import Auto
from hydroprob.postprocess.recurrent.model import Pretrained


def _obstacle(chain: Chain, config: dict[str, Any]) -> str | None:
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
    return next((need for need, met in needs.items() if not met), None)


def started(chain: Chain, config: dict[str, Any]) -> tuple[Chain, dict[str, Any]]:
    """The chain that `config["pretrained"]` asks for in place of the untrained `chain`, and its config."""
    choice, obstacle = config.get("pretrained", False), _obstacle(chain, config)
    if choice is False or choice is None or (choice == "auto" and obstacle):
        return chain, config
    if obstacle:
        raise InputError(
            f"pretrained={'true' if choice is True else choice} needs {obstacle}; choose that, or pretrained=false"
        )
    return from_weights(chosen_weights(choice), config, config["postprocessor"])


def chosen_weights(choice: Any) -> Weights:
    """The shipped weights for `auto` or True, and else those in the file `choice`."""
    return Weights.load() if choice in ("auto", True) else Weights.load(str(choice))


def overlap(config: dict[str, Any], first: np.datetime64, last: np.datetime64) -> list[str]:
    """A caution if the hindcast from `first` to `last` lies partly in the years that the weights learned from."""
    start, end = config.get("pretrained_on", {}).get("period", ("NaT", "NaT"))
    if not (first <= np.datetime64(end, "s") and last >= np.datetime64(start, "s")):
        return []
    return [
        f"The model started from weights that learned from other records of {start[:4]} to {end[:4]}, and this test "
        "lies partly in those years. If this river or its neighbours were among them, the scores flatter."
    ]


def from_weights(
    weights: Weights, config: dict[str, Any], local: dict[str, Any] | None
) -> tuple[Chain, dict[str, Any]]:
    """A daily chain with the pretrained post-processor, blended with the one that `local` configures."""
    target = f"{Pretrained.__module__}.{Pretrained.__name__}"
    postprocessor = {"_target_": target, "sizes": weights.network.sizes, "local": local}
    config = config | {"postprocessor": postprocessor, "pretrained_on": weights.learned_from}
    chain = Chain(config, 24.0)
    chain.get_submodule("postprocessor.tuned.network").load_state_dict(weights.network.state_dict())
    chain.hydrology.start_from(weights.prior)
    return chain, config
