"""This module implements the network of Bogner et al. (2016) as published."""

import torch
from torch import Tensor, nn

from hydroprob import scores, transforms
from hydroprob.distributions import Distribution
from hydroprob.method import Task, Trainer
from hydroprob.numerics.layers import Layer
from hydroprob.postprocess.base import Cases, PostProcessor
from hydroprob.postprocess.qrnn import features, folds
from hydroprob.postprocess.qrnn.forecasting import check_shape, shaped
from hydroprob.postprocess.qrnn.task import by_lead
from hydroprob.wavelets import ATrous

LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
FOLDS = 5  # one of them is for early stopping


class BognerQRNN(PostProcessor):
    """One hidden layer per lead and quantile level, on the simulation's wavelets and the last observation."""

    levels: Tensor

    def __init__(
        self,
        hidden: int = 10,
        transform: str = "nqt",
        wavelet: str = "haar",
        wavelet_levels: int = 6,
        distribution: str = "lognormal",
        epochs: int = 20,
    ) -> None:
        super().__init__()
        self.hidden, self.epochs, self.distribution = hidden, epochs, check_shape(distribution)
        self.transform, self.wavelet = transforms.make(transform), ATrous(wavelet_levels, wavelet)
        self.first, self.last = Layer(), Layer()
        self.register_buffer("levels", torch.tensor(LEVELS))

    def history_steps(self, step_hours: float) -> int:
        return 2 * self.wavelet.width

    def inputs(self, cases: Cases) -> Tensor:
        """Return [basin, issue, lead, input]. Where observations have long been missing, the model replaces them."""
        width = self.wavelet.width
        flow = self.transform(cases.raw, cases.basin).nanmean(-1).nan_to_num()
        observed = features.last_known(self.transform(cases.observed, cases.basin), width)[0]
        past = observed if cases.simulated is None else self.transform(cases.simulated, cases.basin)
        bands = features.through_leads(past.nan_to_num(), flow, cases.issue, self.wavelet.filters())
        last = observed[:, cases.issue, None]
        return torch.cat([bands, last.where(~last.isnan(), flow[..., :1]).expand_as(flow)[..., None]], dim=-1)

    def transformed(self, x: Tensor) -> Tensor:
        """The quantiles [basin, issue, lead, quantile level], which may cross."""
        hidden = self.first(x.flatten(0, 1).transpose(0, 1)).tanh() * self.last.weight.mT
        by_level = hidden.unflatten(-1, (len(self.levels), -1)).sum(-1) + self.last.bias
        return by_level.transpose(0, 1).unflatten(0, x.shape[:2])

    def fit(self, cases: Cases, trainer: Trainer) -> None:
        assert cases.target is not None
        edges = folds.block_edges(cases, 2 * FOLDS)
        self.transform.fit(cases.target[:, :, 0])
        leads, units = len(cases.lead), len(self.levels) * self.hidden
        self.first, self.last = Layer(leads, self.wavelet.levels + 2, units, gain=0.5), Layer(leads, units, 1)
        self.last.bias = nn.Parameter(torch.special.ndtri(self.levels).repeat(leads, 1, 1) / 4)
        self.to(cases.raw.device)
        trainer(_Fit(self, cases, edges))

    def forward(self, cases: Cases) -> Distribution:
        rearranged = cases.map(lambda part: self.transformed(self.inputs(part))).sort(-1).values
        flow = self.transform.inverse(rearranged, cases.basin)
        return shaped(
            self.distribution, flow.masked_fill(cases.raw.isnan().all(-1, keepdim=True), torch.nan), self.levels
        )


class _Fit(Task):
    name, steps_per_epoch, learning_rate = "network", 60, 0.02

    def __init__(self, model: BognerQRNN, cases: Cases, edges: Tensor) -> None:
        super().__init__()
        assert cases.target is not None
        self.model, self.cases, self.epochs = model, cases, model.epochs
        self.inputs = cases.map(model.inputs)
        self.target = model.transform(cases.target, cases.basin).where(~cases.raw.isnan().all(-1), torch.nan)
        usable, left_out = folds.usable(cases), folds.fold_of(cases.days[cases.issue], edges, FOLDS) == FOLDS - 1
        self.draw = folds.Draw((folds.may_train(cases, edges, FOLDS)[-1] & usable)[None], cases.basin)
        self.picks = -(-min(256, 8000 // len(cases.lead)) // len(usable))
        held = folds.Draw((left_out & usable)[None], cases.basin)
        self.held_out = held.issues(torch.Generator().manual_seed(0), 8 * self.picks)[0]

    def _forecast(self, issues: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        basins = torch.arange(len(issues), device=issues.device)[:, None]
        quantiles, target = self.model.transformed(self.inputs[basins, issues]), self.target[basins, issues]
        return scores.quantile_score(target, quantiles, self.model.levels).mean(-1).nan_to_num(), quantiles, target

    def loss(self, generator: torch.Generator) -> Tensor:
        return self._forecast(self.draw.issues(generator, self.picks)[0])[0].mean()

    def validate(self) -> dict[str, Tensor]:
        loss, quantiles, target = self._forecast(self.held_out)
        flow, observed = (self.model.transform.inverse(z, self.cases.basin) for z in (quantiles.sort(-1)[0], target))
        lead = torch.arange(loss.shape[2], device=loss.device).expand_as(loss)
        return by_lead(loss, observed, flow, self.model.levels, lead, self.cases.lead)
