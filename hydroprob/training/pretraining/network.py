"""This module pretrains the wavelet quantile network on windows of many rivers, with some inputs missing."""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob import ranks
from hydroprob.method import Task
from hydroprob.nn import WaveletQuantileNetwork
from hydroprob.nn.losses import fall, typical_errors
from hydroprob.nn.network import NOISE_COLUMNS
from hydroprob.nn.recurrent.features import LONGEST_LEAD
from hydroprob.numerics.muon import Muon
from hydroprob.postprocess.pretrained.faults import Faults
from hydroprob.postprocess.pretrained.windows import MOST_LEADS, first_lead_losses, issue_days, window_losses
from hydroprob.training.pretraining import hbv_examples, other_models
from hydroprob.training.pretraining.corpus import Corpus
from hydroprob.training.pretraining.users import SITUATIONS, UserRivers
from hydroprob.training.pretraining.weather_errors import WeatherErrors

CASES_PER_WINDOW = 160  # Issue times times leads. Daily windows also give the first lead of every day.
LEAD_DAYS = (10,) * 9 + (LONGEST_LEAD,)  # One of these is drawn for each daily batch.
HBV_STEPS_PER_DAY = (2, 4, 8, 8, 24, 24, 24, 24, 48)
STRETCHES = (2, 4, 8, 24, 24, 96)
# Each step learns from HBV on daily rivers, and from one of these.
OTHER_KINDS = ("sub_daily_hbv",) * 9 + ("daily",) * 8 + ("stretched",) * 3
OTHER_MODELS = ("simulation",) * 7 + ("forecasts",) + ("none",) * 2
OTHER_WEIGHT = 0.7
NOISE = 0.12  # added to a river's descriptors, so that the network cannot identify the river
LADDERS = 2  # the number of a window's issue times that are also run with less and with more rain
FALL_WEIGHT = 4.0  # the weight of the penalty on a quantile that falls when the rain rises
CONTINUED_RATE = 0.28  # Recurrent layers that have learned before take smaller steps, and decay less, by this factor.
VALIDATION_WINDOWS = 192  # of each kind


class FitNetwork(Task):
    """With `goes_on`, the recurrent layers come from earlier weights."""

    name, weight_decay = "network", 0.07

    def __init__(
        self, model: WaveletQuantileNetwork, corpus: Corpus, rivers: UserRivers, weather_errors: WeatherErrors,
        batch: int, goes_on: bool,
    ) -> None:  # fmt: skip
        super().__init__()
        self.model, self.corpus, self.rivers, self.weather_errors = model, corpus, rivers, weather_errors
        self.batch, self.goes_on = max(1, batch // ranks.count()), goes_on

    def optimiser(self) -> torch.optim.Optimizer:
        others = [(name, each) for name, each in self.model.named_parameters() if not name.startswith("recurrent.")]
        share = CONTINUED_RATE if self.goes_on else 1
        recurrent = list(self.model.recurrent.named_parameters()), share * self.learning_rate, share * self.weight_decay
        return Muon([recurrent, (others, self.learning_rate, self.weight_decay)])

    def loss(self, generator: torch.Generator) -> Tensor:
        faults = Faults(generator, self.corpus.observed.device)
        kind, days = faults.choice(OTHER_KINDS), faults.choice(LEAD_DAYS)
        daily = self._with_hbv(self._draw_rows(self.batch, faults), 1, days, faults, has_faults=True)
        if kind == "sub_daily_hbv":
            per_day = faults.choice(HBV_STEPS_PER_DAY)
            rows = self._draw_rows(max(1, self.batch * (3 if per_day < 24 else 2) // 5), faults)
            other = self._with_hbv(rows, per_day, 10 if per_day < 24 else 6, faults, has_faults=True)
        else:
            per_day = 1 if kind == "daily" else faults.choice(STRETCHES)
            rows = self._draw_rows(max(1, self.batch * (3 if kind == "daily" else 1) // 2), faults)
            other = self._without_weather(rows, per_day, days, faults.choice(OTHER_MODELS), faults)
        return (daily.mean() + OTHER_WEIGHT * other.mean()) / ranks.count()

    def validate(self) -> dict[str, Tensor]:
        held_out, rivers, result = self.corpus.held_out, len(self.corpus.forcing), dict[str, Tensor]()
        windows = min(VALIDATION_WINDOWS // ranks.count(), 4 * len(held_out))
        basins = held_out[torch.arange(windows, device=held_out.device) % len(held_out)]
        faults = Faults(torch.Generator().manual_seed(0), held_out.device)
        for number, situation in enumerate(SITUATIONS):
            parts = [self._with_hbv(some + number * rivers, 1, 10, faults, False) for some in basins.split(64)]
            result[situation.name] = torch.cat(parts)
        result["hourly"] = torch.cat([self._with_hbv(some, 24, 5, faults, False) for some in basins[:64].split(8)])
        for name, kind in (("other_model", "simulation"), ("no_model", "none")):
            result[name] = self._without_weather(basins, 1, 10, kind, faults)
        result = {name: ranks.gather(losses).mean() for name, losses in result.items()}
        return result | {"loss": torch.stack(list(result.values())).mean()}

    def _draw_rows(self, count: int, faults: Faults) -> Int[Tensor, " window"]:
        """Rivers, each in one of the users' situations."""
        basin = self.corpus.draw_basins(count, faults.generator)
        shares = torch.tensor([each.share for each in SITUATIONS])
        situation = torch.multinomial(shares, count, replacement=True, generator=faults.generator).to(basin.device)
        return situation * len(self.corpus.forcing) + basin

    def _with_hbv(
        self, row: Int[Tensor, " window"], per_day: int, days: int, faults: Faults, has_faults: bool
    ) -> Float[Tensor, " window"]:
        """The loss of one window of each river, with our HBV at `per_day` steps a day."""
        examples = hbv_examples.draw(self.corpus, self.rivers, row, per_day, days, faults, has_faults)
        windows, model, leads = examples.windows, self.model, days * per_day
        hour = faults.choice(range(per_day))
        every_day = windows.first_issue + hour + per_day * torch.arange(issue_days(per_day), device=row.device)
        noise = has_faults * NOISE * faults.normal(len(row), NOISE_COLUMNS)
        first_leads = windows.cases(every_day, 1, leads)
        context = model.read_past(first_leads, self.rivers.signatures[row], noise=noise)

        if per_day == 1:
            chosen = torch.arange(leads, device=row.device)
            errors = self.rivers.errors[row][:, [*chosen.clamp(max=9).tolist(), -1]]
        else:
            chosen = faults.some_leads(MOST_LEADS, leads)
            assert windows.simulated is not None
            errors = typical_errors(windows.simulated, windows.truth, (chosen + 1).tolist())
        some = faults.some(CASES_PER_WINDOW * (1 if per_day == 1 else 2) // len(chosen), len(every_day))
        some = some[faults.uniform(len(some)).argsort()]
        ladders = max(1, LADDERS * MOST_LEADS // len(chosen)) * has_faults
        if has_faults:
            cases = examples.with_wrong_weather(every_day[some], days, ladders, self.weather_errors, faults)
        else:
            cases = windows.cases(every_day[some], leads)
        roots = model.predict(context.on(torch.cat([some, some[:ladders], some[:ladders]])), cases, chosen)
        roots, less, more = roots.split([len(some), ladders, ladders], dim=1)
        losses = window_losses(roots, cases.select(slice(len(some))), chosen, errors)
        if ladders:
            losses = losses + FALL_WEIGHT * fall(less, more).mean((1, 2))
        if per_day == 1:
            losses = losses + first_lead_losses(model, context, first_leads, errors)
        return losses

    def _without_weather(
        self, row: Int[Tensor, " window"], per_day: int, days: int, kind: str, faults: Faults
    ) -> Float[Tensor, " window"]:
        """The loss of one window of each river, with another model's `simulation` or `forecasts`, or with `none`."""
        leads = min(days * per_day, 480)
        windows, described = other_models.draw(
            self.corpus, self.rivers, row, per_day, leads, faults, kind != "none", kind == "simulation"
        )
        chosen = faults.some_leads(5 if per_day == 1 else 8, leads)
        span = windows.truth.shape[1] - leads - windows.first_issue
        cases = windows.cases(windows.first_issue + faults.some(48, span), leads)
        cases = other_models.without_simulation(cases, faults) if kind == "forecasts" else cases
        simulated = torch.ones_like(windows.truth) if windows.simulated is None else windows.simulated
        errors = typical_errors(simulated, windows.truth, (chosen + 1).tolist())
        context = self.model.read_past(cases, described, noise=NOISE * faults.normal(len(row), NOISE_COLUMNS))
        return window_losses(self.model.predict(context, cases, chosen), cases, chosen, errors)
