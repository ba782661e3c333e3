"""Training the chain: the hydrology, then the post-processor, then the calibration of the spread."""

from dataclasses import replace
from functools import partial

import torch

from hydroprob import ranks
from hydroprob.chain import sites
from hydroprob.chain.base import Hydrology, Outlook
from hydroprob.chain.calibrated import CalibratedHBV
from hydroprob.chain.series import Series, Sites
from hydroprob.chain.trained import Trained
from hydroprob.postprocess.base import Cases
from hydroprob.training import spread
from hydroprob.training.lesson import Lesson, lesson, teaching_source
from hydroprob.training.loop import Runner

__all__ = ["Lesson", "cases_of", "fit", "fit_hydrology", "lesson", "teaching_cases", "teaching_source"]

MOST_CASES, FEWEST_ISSUES = 4_000_000, 1000  # issue times are thinned to the first, but not below the second


def fit_hydrology(lesson: Lesson, runner: Runner) -> Lesson:
    hydrology = lesson.chain.hydrology
    fit = partial(hydrology.fit, lesson.series, runner)
    series = lesson.series.with_site(
        runner.once(fit, lesson.series.observed.device) if isinstance(hydrology, CalibratedHBV) else fit()
    )
    with torch.no_grad():
        issues = slice(max(0, lesson.first - 1), len(series.time) - 1)
        hydrology.prepare(series, lesson.source, issues, lesson.config["leads"])
    return replace(lesson, series=series)


@torch.no_grad()
def cases_of(hydrology: Hydrology, series: Series, outlook: Outlook) -> Cases:
    """Cases with their targets, from runs that did not see those targets where the hydrology has such."""
    parts = []
    for basins in series.pieces(hydrology.values_per_step()):
        some = series.of_basins(basins)
        target = hydrology.observations(some, outlook) / some.site["scale"][:, None, None]
        parts.append(replace(hydrology.cases(hydrology.run(some, held_out=True), outlook), target=target))
    return Cases.joined(parts)


def teaching_cases(lesson: Lesson, outlook: Outlook) -> Cases:
    """What the post-processor is fitted on. Of several parameter sets on observed weather, most take the best."""
    chain = lesson.chain
    per_issue = len(lesson.about.basins) * len(outlook.lead) * outlook.members * chain.hydrology.members
    cases = cases_of(chain.hydrology, lesson.series, outlook.thinned(max(FEWEST_ISSUES, MOST_CASES // per_issue)))
    if outlook.kind != "observed" or chain.postprocessor.needs_ensemble:
        return cases
    return replace(cases, raw=cases.raw[..., :1], future=None if cases.future is None else cases.future[:, :, :, :1])


def fit_postprocessor(lesson: Lesson, runner: Runner) -> Lesson:
    cases = teaching_cases(lesson, lesson.outlook(teaching_source(lesson)))
    lesson.chain.single.fill_(cases.raw.shape[3] == 1)
    lesson.chain.postprocessor.fit(cases, runner)
    highest = torch.maximum(cases.raw.nan_to_num().amax((1, 2, 3)), cases.observed.nan_to_num().amax(1))
    return replace(lesson, series=lesson.series.with_site({"highest": highest}))


def fit_together(lesson: Lesson, runner: Runner) -> Lesson:
    chain, series = lesson.chain, lesson.series
    changed = chain.hydrology.refine(series, lesson.outlook(teaching_source(lesson)), chain.postprocessor, runner)
    return replace(lesson, series=series.with_site(changed))


def finish(lesson: Lesson, runner: Runner) -> Trained:
    with runner.status("Calibrating the spread"):
        spread.calibrate(lesson, lesson.outlook(teaching_source(lesson)).kind)
    everyone: list[Sites] = ranks.collect({name: values.cpu() for name, values in lesson.series.site.items()})
    return Trained(lesson.chain, sites.joined(everyone), lesson.about, lesson.config)


def fit(lesson: Lesson, runner: Runner) -> tuple[Trained, Lesson]:
    for stage in (fit_hydrology, fit_postprocessor, fit_together):
        lesson = stage(lesson, runner)
    return finish(lesson, runner), lesson
