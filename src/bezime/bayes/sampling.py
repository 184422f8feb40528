"""From subjects and activity to a posterior, with cautions for the studies in which its bands mislead."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bezime.bayes.chains import Run, Tuning, run_chains
from bezime.bayes.diagnosis import Mixing, mixing, mixing_notices
from bezime.bayes.draws import Draws
from bezime.bayes.models import MODELS
from bezime.bayes.priors import Priors
from bezime.correction.curves import Correction, estimate
from bezime.correction.notices import LOW_RELIABILITY, meaning_notices, silence_notices
from bezime.data.subjects.survey import far_from_the_rest
from bezime.errors import caution, counted, naming, notify
from bezime.inference.band_cautions import lone_term_cautions
from bezime.inference.regression import FunctionalForm, make_regression
from bezime.inference.sample import AnalyticSample
from bezime.inference.study import StudyData
from bezime.progress import progress_bar

# The effective sample size over the number of draws. Trajectories of a quarter turn (see `chains.py`) give a half or
# more where the posterior is near its normal approximation.
_LEAST_EFFICIENCY = 0.25


def sample_posterior(
    sample: AnalyticSample,
    n_basis: int,
    priors: Priors,
    tuning: Tuning,
    chains: int,
    draws: int,
    seed: int,
    progress: bool,
) -> Draws:
    empty = _before_sampling(sample, n_basis, tuning.model, priors, seed)
    runs = [Run(*empty.arguments(run)) for run in range(empty.n_runs)]

    def sampled(tuning: Tuning, label: str) -> tuple[Draws, Mixing]:
        with progress_bar(len(runs) * chains * (tuning.warmup + draws), label, progress) as bar:
            results = [run_chains(run, tuning, chains, draws, [seed, i], bar.update) for i, run in enumerate(runs)]
        parameters, statistics = _stacked(results)
        posterior = replace(empty, parameters=parameters, statistics=statistics, exclusions=sample.exclusions)
        return posterior, mixing(posterior)

    posterior, result = sampled(tuning, "Sampling")
    is_efficient = result.ess_bulk.min() >= _LEAST_EFFICIENCY * chains * draws and not result.divergences.any()
    if tuning.quarter_turns and not is_efficient:
        posterior, result = sampled(tuning._replace(quarter_turns=False), "Sampling again, with NUTS")

    notices = [
        *_curve_cautions(posterior.correction),
        *study_cautions(sample.study, type(posterior)),
        *mixing_notices(result, posterior),
        *_crossing_notices(posterior),
    ]
    notify(*notices)
    figures = {"rhat": result.rhat, "ess_bulk": result.ess_bulk, "divergences": result.divergences}
    return replace(posterior, mixing=figures, notices=(*sample.notices, *notices))


def sample_prior(posterior: Draws, number: int, generator: np.random.Generator) -> Draws:
    """The same model before it saw the outcomes, as one chain."""
    draw = MODELS[posterior.model].draw_prior
    runs = [_stacked([draw(posterior.problem(run), number, generator)]) for run in range(posterior.n_runs)]
    return replace(posterior, parameters=_stacked(runs), statistics={}, mixing={})


def _before_sampling(sample: AnalyticSample, n_basis: int, model: str, priors: Priors, seed: int) -> Draws:
    (kind := MODELS[model].draws).require_suitable(sample.study)
    regression = make_regression(sample.study, [estimate(sample.cohorts[0], n_basis)], FunctionalForm())
    return kind.before_sampling(regression, priors, seed)


def _stacked(results: list[Any]) -> Any:
    return jax.tree.map(lambda *arrays: np.stack(arrays), *results)


def _curve_cautions(correction: Correction) -> list[str]:
    notices = [*meaning_notices(correction), *silence_notices(correction)]
    if np.median(np.asarray(correction.result.reliability)) < LOW_RELIABILITY:
        notices.append(
            caution(
                f"The curves' reliability is under {LOW_RELIABILITY} for most of the window: subjects differ little "
                "more than one subject's days do, so β rests largely on its prior. Screen out non-wear and days of "
                "little wear."
            )
        )
    if not correction.result.converged:
        notices.append(
            caution("The model of the curves did not converge. Raise max_iter, or screen out faulty monitors.")
        )
    return notices


def study_cautions(study: StudyData, model: type[Draws]) -> list[str]:
    thin_tails = study.outcome.band_cautions(study.response, study.survey.weights)
    wild = _wild_outcomes(study, model.harm_of_outliers)
    return [*thin_tails, *lone_term_cautions(study), *model.outcome_cautions(study), *wild]


def _crossing_notices(draws: Draws) -> list[str]:
    crossing = (np.diff(draws.lines, axis=1) < 0).any(axis=1)
    some = f"{crossing.sum():,} of {counted(crossing.size, 'subject')}"
    return [draws.crossing_notice(some, draws.study.ids[crossing])] if crossing.any() else []


def _wild_outcomes(study: StudyData, harm: str) -> list[str]:
    weighted = study.survey.weights > 0
    weights, response, ids = study.survey.weights[weighted], study.response[weighted], study.ids[weighted]
    distance, wild = np.abs(response - np.median(response)), far_from_the_rest(response)
    if weights[wild] @ distance[wild] < weights @ distance / 2:
        return []
    return [
        caution(
            f"{study.model.outcome_name} is so far from the rest for {counted(wild.sum(), 'subject')} that it {harm}. "
            f"Check the values, or take logarithms.{naming(ids[wild])}"
        )
    ]
