"""This module lets the user choose the wavelet quantile network's body, head, loss and training."""

from typing import Any

from hydroprob.errors import InputError
from hydroprob.nn.parts import Choice
from hydroprob.options import whole_number
from hydroprob.postprocess.pretrained.model import MEMBER_UNCERTAINTY, Pretrained


class Network(Pretrained):
    """It starts from the pretrained weights if they match its parts, and otherwise from scratch. See network.yaml."""

    def __init__(
        self,
        body: Choice = "mlp",
        head: Choice = "quantiles",
        loss: Choice = "pinball",
        recurrent: bool | None = None,
        body_units: int = 128,
        hidden: int = 96,
        width: int = 64,
        learning_rate: float | None = None,
        epochs: int | None = None,
        steps_per_epoch: int | None = None,
        batch: int | None = None,
        weight_decay: float | None = None,
        patience: int | None = None,
        optimizer: str | None = None,
        folds: int | None = None,
        kept: float | None = None,
    ) -> None:
        if recurrent not in (None, True, False):
            raise InputError(f"there is no postprocessor.recurrent={recurrent}; choose true or false")
        sizes = {"hidden": hidden, "width": width, "body_units": body_units}
        sizes = {name: whole_number(f"postprocessor.{name}", size, 1) for name, size in sizes.items()}
        sizes["units"] = sizes.pop("body_units")
        training: dict[str, Any] = {
            "learning_rate": learning_rate, "epochs": epochs, "steps_per_epoch": steps_per_epoch, "batch": batch,
            "weight_decay": weight_decay, "patience": patience, "optimizer": optimizer, "folds": folds, "kept": kept,
        }  # fmt: skip
        parts = {"body": body, "head": head, "recurrent": bool(recurrent)}
        super().__init__(sizes, MEMBER_UNCERTAINTY, training, parts=parts, loss=loss)
        self.starts_pretrained = False
