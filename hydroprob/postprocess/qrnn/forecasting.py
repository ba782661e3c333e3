"""This module forecasts with the networks of our QRNN, which serve all basins and leads."""

import math
from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from hydroprob import budgets, transforms
from hydroprob.distributions import Distribution, LogNormal, Quantiles
from hydroprob.errors import InputError
from hydroprob.options import number_between, whole_number
from hydroprob.postprocess.base import LEVELS, Cases, PostProcessor
from hydroprob.postprocess.qrnn import features, folds
from hydroprob.postprocess.qrnn.network import QuantileNetwork
from hydroprob.wavelets import ATrous

MONOTONE = ("simulation", "precipitation", "temperature", "error", "observation")
SHAPES = ("steps", "lognormal")


def check_shape(distribution: str) -> str:
    if distribution not in SHAPES:
        raise InputError(f"there is no distribution={distribution} for the network; choose {' or '.join(SHAPES)}")
    return distribution


def shaped(distribution: str, quantiles: Tensor, levels: Tensor) -> Distribution:
    return LogNormal.fit(quantiles, levels) if distribution == "lognormal" else Quantiles(quantiles, levels)


class FoldNetworks(PostProcessor):
    """The mean of several networks, each of which leaves out one fold of the training time. See qrnn.yaml."""

    sharded = True
    narrowing = 0.95  # the mean of the networks errs less than the one that held a date out; from development years
    levels: Tensor
    edges: Tensor

    def __init__(
        self,
        networks: int | None = None,
        hidden: int | None = None,
        depth: int | None = None,
        transform: str = "sqrt",
        wavelet: str = "haar",
        wavelet_levels: int | None = None,
        monotone: Sequence[str] = (),
        distribution: str = "steps",
        epochs: int | None = None,
        steps_per_epoch: int | None = None,
        batch: int | None = None,
        learning_rate: float | None = None,
        weight_decay: float | None = None,
        patience: int | None = None,
        dropout: float | None = None,
    ) -> None:
        super().__init__()
        if unknown := [name for name in monotone if name not in MONOTONE]:
            raise InputError(f"the network has no input {unknown[0]!r} to make monotone; choose from {MONOTONE}")
        counts = {"networks": networks, "depth": depth, "epochs": epochs, "patience": patience, "hidden": hidden}
        counts |= {"wavelet_levels": wavelet_levels, "steps_per_epoch": steps_per_epoch, "batch": batch}
        for name, count in counts.items():
            if count is not None:
                whole_number(f"the network's {name}", count, 2 if name == "networks" else 1)
        self.wanted_networks, self.depth, self.hidden, self.monotone = networks, depth, hidden, tuple(monotone)
        self.wavelet_name, self.wavelet_levels, self.distribution = wavelet, wavelet_levels, check_shape(distribution)
        self.epochs, self.steps_per_epoch, self.batch = epochs or 20, steps_per_epoch, batch
        self.patience, learning_rate = patience or 10, 0.005 if learning_rate is None else learning_rate
        self.learning_rate = number_between("the network's learning_rate", learning_rate, 0, math.inf)
        self.dropout = dropout and number_between("the network's dropout", dropout, 0, 0.9)
        self.weight_decay = weight_decay and number_between("the network's weight_decay", weight_decay, 0, math.inf)
        self.transform, self.wavelet = transforms.make(transform), ATrous(1, wavelet)
        self.network = QuantileNetwork(bool(monotone))
        self.ensemble = False  # whether it was trained on ensembles, and so reads their spread
        self.register_buffer("levels", torch.tensor(LEVELS))
        self.declare("edges")

    def get_extra_state(self) -> dict[str, bool]:
        return {"ensemble": self.ensemble}

    def set_extra_state(self, state: dict[str, bool]) -> None:
        self.ensemble = state["ensemble"]

    @property
    def networks(self) -> int:
        return len(self.network.embedding)

    def history_steps(self, step_hours: float) -> int:
        return (features.LONG + 1) * self.wavelet.width + features.LAGS

    def at_issue(self, cases: Cases) -> list[features.Input]:
        return features.at_issue(cases, self._to_model, self.wavelet)

    def at_lead(self, cases: Cases) -> list[features.Input]:
        return features.at_lead(cases, self._to_model, self.wavelet, self.ensemble)

    def _to_model(self, flow: Tensor) -> Tensor:
        """Flows are in multiples of their basin's mean, so one transform serves all basins."""
        return self.transform(flow[None])[0]

    def to_flow(self, transformed: Tensor) -> Tensor:
        return self.transform.inverse(transformed[None])[0]

    def losses(self, transformed: Tensor, target: Tensor) -> Tensor:
        """Each case's pinball loss in flow units, plus twice that of the transformed flow, which steadies training."""
        known, target = ~target.isnan(), target.nan_to_num()[..., None]
        errors = (target - self.to_flow(transformed)) + 2 * (self._to_model(target) - transformed)
        return (errors * (self.levels - (errors < 0).to(errors.dtype))).mean(-1) * known

    def inputs(self, cases: Cases) -> Tensor:
        """[basin, issue, lead, input]."""
        at_lead, at_issue = features.columns(self.at_lead(cases)), features.columns(self.at_issue(cases))
        return torch.cat([at_lead, at_issue[:, :, None].expand(-1, -1, len(cases.lead), -1)], dim=-1)

    def _transformed(self, cases: Cases, which: slice) -> Tensor:
        x = self.inputs(cases)
        basin = cases.basin[:, None, None].expand(x.shape[:3]).flatten()
        at_once = budgets.on(x.device, budgets.NETWORK_ROWS)
        pieces = zip(x.flatten(0, 2).split(at_once), basin.split(at_once), strict=True)
        mean = torch.cat([self.network(rows[None], ids[None], which).mean(0) for rows, ids in pieces])
        return mean.unflatten(0, x.shape[:3])

    def _distribution(self, cases: Cases, transformed: Tensor) -> Distribution:
        flow = self.to_flow(transformed).masked_fill(cases.raw.isnan().all(-1, keepdim=True), torch.nan)
        return shaped(self.distribution, flow, self.levels)

    def forward(self, cases: Cases) -> Distribution:
        return self._distribution(cases, cases.map(lambda part: self._transformed(part, slice(None))))

    def held_out(self, cases: Cases) -> Distribution:
        return self._distribution(cases, self.held_out_transformed(cases))

    def held_out_transformed(self, cases: Cases) -> Tensor:
        """Each issue time is forecast by the one network that did not learn from it."""
        fold = folds.fold_of(cases.days[cases.issue], self.edges, self.networks)
        transformed = cases.raw.new_empty(*cases.raw.shape[:3], len(self.levels))
        for k in fold.unique().tolist():
            own = cases.select(fold == k)
            transformed[:, fold == k] = own.map(partial(self._transformed, which=slice(k, k + 1)))
        return transformed
