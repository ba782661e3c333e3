"""Training the recurrent network on windows of many rivers."""

import torch
from jaxtyping import Int
from torch import Tensor

from hydroprob import ranks
from hydroprob.forcing.base import over_leads
from hydroprob.hydrology.drivers import read_run
from hydroprob.method import Task
from hydroprob.postprocess.recurrent import network
from hydroprob.postprocess.recurrent.faults import Faults
from hydroprob.postprocess.recurrent.features import LONGEST_LEAD
from hydroprob.postprocess.recurrent.network import BLOCK, HISTORY, RecurrentNetwork
from hydroprob.postprocess.recurrent.weighting import FIRST_LEAD_WEIGHT, case_weights
from hydroprob.training.pretraining.corpus import Corpus
from hydroprob.training.pretraining.users import SITUATIONS, STATE_EVERY, UserRivers

WINDOW = HISTORY + LONGEST_LEAD
CASES_PER_WINDOW = 160  # issue times times leads, beside the first lead of every day
LEADS, LONG_LEADS_SHARE = 10, 0.12  # that share of the steps goes on to the longest lead
FORECAST_SHARE = 0.08  # of the windows have weather that errs over the leads
NEW_GAUGE_SHARE = 0.3  # of the windows of a river with no record of flow have a working gauge
NOISE = 0.12  # on what is known of a river, so that the network cannot tell it by name
LADDERS = 2  # issue times of a window that are also tried with less and with more rain
FALL_WEIGHT = 2.5  # the cost of a quantile that falls between the two
VALIDATION_WINDOWS = 512  # of each situation


class FitNetwork(Task):
    name, weight_decay = "recurrent network", 0.1

    def __init__(self, model: RecurrentNetwork, corpus: Corpus, rivers: UserRivers, batch: int) -> None:
        super().__init__()
        self.model, self.corpus, self.rivers, self.batch = model, corpus, rivers, batch

    def optimiser(self) -> torch.optim.Optimizer:
        return network.optimiser(self, self.learning_rate, self.weight_decay)

    def loss(self, generator: torch.Generator) -> Tensor:
        leads = LONGEST_LEAD if torch.rand((), generator=generator) < LONG_LEADS_SHARE else LEADS
        basin = self.corpus.draw_basins(max(1, self.batch // ranks.count()), generator)
        shares = torch.tensor([each.share for each in SITUATIONS])
        situation = torch.multinomial(shares, len(basin), replacement=True, generator=generator).to(basin.device)
        first, later = self._losses(basin, situation, leads, generator, vary=True)
        return (FIRST_LEAD_WEIGHT * first.mean() + later.mean()) / ranks.count()

    def validate(self) -> dict[str, Tensor]:
        held_out, generator, result = self.corpus.held_out, torch.Generator().manual_seed(0), dict[str, Tensor]()
        windows = min(VALIDATION_WINDOWS // ranks.count(), 8 * len(held_out))
        basin = held_out[torch.arange(windows, device=held_out.device) % len(held_out)]
        for number, situation in enumerate(SITUATIONS):
            parts = [self._losses(some, some * 0 + number, LEADS, generator, vary=False) for some in basin.split(64)]
            first, later = (ranks.gather(torch.cat(each)).mean() for each in zip(*parts, strict=True))
            result |= {f"{situation.name}/first_lead": first, f"{situation.name}/all_leads": later}
        return result | {"loss": torch.stack(list(result.values())).mean()}

    def _losses(
        self, basin: Int[Tensor, " window"], situation: Tensor, leads: int, generator: torch.Generator, vary: bool
    ) -> tuple[Tensor, Tensor]:
        """Of one window each: the mean loss at the first lead of every day, and at all leads of some days."""
        corpus, rivers, hbv, faults = self.corpus, self.rivers, self.corpus.model, Faults(generator, basin.device)
        row, windows = situation * len(corpus.forcing) + basin, len(basin)
        middle = corpus.draw_gauged_days(basin, generator) - (HISTORY - BLOCK // 2)
        start = middle.clamp(0, corpus.forcing.shape[1] - WINDOW) // STATE_EVERY
        days = start[:, None] * STATE_EVERY + torch.arange(WINDOW, device=basin.device)
        stats, state, weather = (
            rivers.stats.of_basins(row),
            rivers.states[row, start],
            rivers.forcing[row[:, None], days],
        )
        parameters, truth = stats.parameters[:, 0], corpus.observed[basin[:, None], days]

        calm = hbv.mean_flow(weather[:, None], parameters, state)
        weather[..., 0] += vary * faults.storms(weather[..., 0], BLOCK)
        simulation = hbv.simulate(weather[:, None], parameters, state)
        truth = (truth + faults.storm_flow(simulation.flow.mean(1) - calm)) / stats.scale[:, None]
        shares = weather.new_full((parameters.shape[1], 1), 1 / parameters.shape[1])
        flow, drivers, _ = (each[:, 0] for each in read_run(hbv, stats, weather[:, None], simulation, state, shares))

        has_gauge = (rivers.signatures[row, 0] > 0) | (faults.uniform(windows) < vary * NEW_GAUGE_SHARE)
        observed = truth.masked_fill(faults.silences(windows, WINDOW) & vary | ~has_gauge[:, None], torch.nan)
        noise = vary * NOISE * faults.normal(windows, stats.climate.shape[1] + rivers.signatures.shape[1])
        code = self.model.code(stats.climate, rivers.signatures[row], noise)
        memory = self.model.remember(
            drivers[:, :HISTORY], flow[:, :HISTORY], observed[:, :HISTORY], stats.climate, code
        )

        def forecast(issue: Tensor, ahead: Tensor, raw: Tensor, is_forecast: Tensor) -> Tensor:
            return self.model(
                memory.on(issue - (HISTORY - BLOCK)), ahead, raw, stats.climate, is_forecast.float()[:, None, None]
            )

        def mean_loss(issue: Tensor, roots: Tensor, raw: Tensor, is_forecast: Tensor) -> Tensor:
            gauged = ~observed[:, issue].isnan() & ~is_forecast[:, None]
            losses = self.model.losses(roots, over_leads(truth, issue, raw.shape[2]))
            return (losses * case_weights(rivers.errors[row], gauged, raw)).mean((1, 2))

        every_day = torch.arange(HISTORY - BLOCK, HISTORY, device=basin.device)
        raw, perfect = over_leads(flow, every_day, 1), torch.zeros_like(has_gauge)
        first = mean_loss(every_day, forecast(every_day, over_leads(drivers, every_day, 1), raw, perfect), raw, perfect)

        issue = every_day[torch.randperm(BLOCK, generator=generator)[: CASES_PER_WINDOW // leads].to(basin.device)]
        is_forecast, ahead = faults.uniform(windows) < vary * FORECAST_SHARE, over_leads(weather, issue, leads)
        wrong = faults.forecast_of(ahead, over_leads(weather[..., 0], issue - 2 * leads, leads))
        some = max(1, LADDERS * LEADS // leads)
        ladder = faults.rain_ladder(ahead[:, :some])
        ahead = torch.cat([torch.where(is_forecast[:, None, None, None], wrong, ahead), *ladder], dim=1)[:, :, None]
        every = torch.cat([issue, issue[:some], issue[:some]])
        states = simulation.state_after(every).transpose(1, 2)
        run = hbv.simulate(ahead, parameters[:, None], states)
        raw, future, _ = (each[:, :, 0] for each in read_run(hbv, stats, ahead, run, states, shares))
        roots, less, more = forecast(every, future, raw, is_forecast).split([len(issue), some, some], dim=1)
        later = mean_loss(issue, roots, raw[:, : len(issue)], is_forecast)
        return first, later + vary * FALL_WEIGHT * network.fall(less, more).mean((1, 2))
