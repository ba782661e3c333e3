"""This module sizes and fits our QRNN."""

import math

import torch
from torch import Tensor

from hydroprob import ranks
from hydroprob.method import Trainer
from hydroprob.postprocess.base import Cases
from hydroprob.postprocess.qrnn import folds
from hydroprob.postprocess.qrnn.forecasting import FoldNetworks
from hydroprob.postprocess.qrnn.task import FeatureTable, Fit
from hydroprob.wavelets import ATrous

NINE_YEARS = 3300  # days


class QRNN(FoldNetworks):
    """Its networks are sized to the record, where qrnn.yaml leaves that open."""

    def joint_network(self) -> "QRNN":
        return self

    def begin_end_to_end(self, cases: Cases) -> None:
        self.wavelet.make_trainable()

    def end_to_end_losses(self, cases: Cases) -> tuple[Tensor, Tensor]:
        """Each network learns only from the issue times outside its fold."""
        assert cases.target is not None
        shape = cases.target.shape
        basin = cases.basin[:, None, None].expand(shape).flatten()
        transformed = self.network(self.inputs(cases).flatten(0, 2)[None], basin[None]).unflatten(1, shape)
        fold = folds.fold_of(cases.days[cases.issue], self.edges, self.networks)
        may_learn = (fold != torch.arange(self.networks, device=fold.device)[:, None])[:, None, :, None]
        losses = (self.losses(transformed, cases.target) * may_learn).sum(0) / (self.networks - 1)
        return losses, self.to_flow(transformed.mean(0))

    def fit(self, cases: Cases, trainer: Trainer) -> None:
        """Fit the networks. If they are already fitted, fine-tune them on these basins and keep the scalers."""
        assert cases.target is not None
        # With more independent days the networks are fewer and larger, and train longer and more freely.
        basins, fresh = len(ranks.gather(cases.basin)), not self.networks
        days = int(ranks.total(folds.usable(cases).sum())) * min(1, (cases.step_hours / 24) ** 0.5)
        size = max(days / NINE_YEARS, 0.25)
        networks = self.networks or self.wanted_networks or (10 if size < 3 else 5)
        self.edges = folds.block_edges(cases, 2 * networks)
        if fresh:
            self.ensemble = cases.raw.shape[3] > 1
            levels = self.wavelet_levels or 6 + round(math.log2(24 / cases.step_hours) / 2)
            self.wavelet = ATrous(levels, self.wavelet_name).to(cases.raw.device)
            self.transform.fit(ranks.gather(cases.target[:, :, 0]).flatten()[None])
        with torch.no_grad():
            table = FeatureTable(self, cases)
        if fresh:
            depth, hidden = 2 if size < 10 else 3, min(16 * round(4 * size**0.15), 192)
            self._prepare(table, (networks, self.depth or depth, self.hidden or hidden, basins))
        else:
            self.network.forget_basins(basins)
        dropout = 0.2 / size**0.15 if self.dropout is None else self.dropout
        task = Fit(self, table, self.batch or round(1280 * size**0.2 / networks), dropout)
        task.epochs, task.patience, task.learning_rate = self.epochs, self.patience, self.learning_rate
        task.steps_per_epoch = self.steps_per_epoch or round(60 * size**0.38)
        task.weight_decay = 1 / size**0.5 if self.weight_decay is None else self.weight_decay
        if not fresh:
            task.epochs, task.learning_rate, task.weight_decay = max(1, self.epochs // 2), self.learning_rate / 20, 0.0
        trainer(task)

    def _prepare(self, table: FeatureTable, shape: tuple[int, int, int, int]) -> None:
        few = table.cases.select(slice(1))
        named = [each for each in (*self.at_lead(few), *self.at_issue(few)) for _ in range(each.values.shape[-1])]
        centre, spread = table.moments()
        gauge = torch.tensor([each.group == "gauge" for each in named], device=centre.device)
        self.network.prepare(
            centre,
            spread.masked_fill(gauge, 0.5),  # they vary once the gauge fails, if not before
            centre.new_tensor([torch.nan if each.direct is None else each.direct for each in named]),
            torch.tensor([each.group in self.monotone for each in named], device=centre.device),
            [0, *(column for column, each in enumerate(named) if each.group == "spread")],
            self.levels,
            shape,
        )
