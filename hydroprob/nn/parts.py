"""These functions build a network's body, head and loss from a name, a class or function, or a config."""

from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

from torch import Tensor, nn

from hydroprob import registry
from hydroprob.errors import InputError
from hydroprob.method import build
from hydroprob.nn.bodies import LSTMBody, ResidualMLP
from hydroprob.nn.head import LogNormalHead, QuantileHead
from hydroprob.nn.losses import crps_loss, pinball_loss

Loss = Callable[[Tensor, Tensor, Tensor], Tensor]
Choice = str | type | Mapping[str, Any]

_MODULES: dict[str, dict[str, type]] = {
    "body": {"mlp": ResidualMLP, "lstm": LSTMBody},
    "head": {"quantiles": QuantileHead, "lognormal": LogNormalHead},
}
_LOSSES: dict[str, Loss] = {"pinball": pinball_loss, "crps": crps_loss}


def make_module(part: str, choice: Choice, **sizes: int) -> nn.Module:
    """The `part`, body or head, that `choice` names. Its class is handed the `sizes` by name."""
    config = dict(choice) if isinstance(choice, Mapping) else {"_target_": choice}
    target = config.get("_target_")
    found = _MODULES[part].get(target, target) if isinstance(target, str) else target
    if not isinstance(found, type) and "." not in str(found):
        raise InputError(
            f"there is no {part}={target}; choose from {', '.join(_MODULES[part])}, or name your own class, as in "
            f"{part}=my_networks.My{part.title()}"
        )
    name = registry.target_of(found) if isinstance(found, type) else str(found)
    with registry.allowing(found if isinstance(found, type) else None):
        method = registry.find(name) if registry.is_allowed(name) else None
        if method is not None and issubclass(method, nn.Module) and not _accepts(method, sizes):
            raise InputError(f"{name} cannot be a {part}; its __init__ must take {' and '.join(sizes)} by those names")
        return build(config | sizes | {"_target_": name}, nn.Module)


def _accepts(method: type, names: Mapping[str, int]) -> bool:
    try:
        signature(method).bind_partial(**names)
    except TypeError:
        return False
    return True


def make_loss(choice: Choice) -> Loss:
    """The function that `choice` names. A class is built first, from the other keys of its config."""
    options = dict(choice) if isinstance(choice, Mapping) else {"_target_": choice}
    target = str(options.pop("_target_", ""))
    if target not in _LOSSES and "." not in target:
        raise InputError(
            f"there is no loss={target}; choose from {', '.join(_LOSSES)}, or name your own function, as in "
            "loss=my_networks.my_loss"
        )
    if target not in _LOSSES and not registry.is_allowed(target):
        raise InputError(f"the loss {target} was not imported. If you trust its code, give allow={target}")
    found = _LOSSES.get(target) or registry.find_callable(target)
    if found is None:
        raise InputError(f"there is no loss {target}; give its module and its name, as in my_networks.my_loss")
    try:
        loss = found(**options) if isinstance(found, type) else lambda *arguments: found(*arguments, **options)
        signature(getattr(loss, "forward", loss) if isinstance(found, type) else found).bind(
            None, None, None, **({} if isinstance(found, type) else options)
        )
    except TypeError as error:
        raise InputError(f"the loss {target} must take (roots, target, levels) and its own keys: {error}") from error
    return loss
