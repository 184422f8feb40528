"""From subjects and activity to a posterior."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bezime.bayes.cautions import crossing_notices, curve_cautions, study_cautions
from bezime.bayes.chains import Run, Tuning, draw_prior, run_chains
from bezime.bayes.coordinates import expected_curve, make_units
from bezime.bayes.density.draws import DensityDraws
from bezime.bayes.density.prior import draw_ordered_prior
from bezime.bayes.density.ties import require_continuous
from bezime.bayes.diagnosis import Mixing, mixing, mixing_notices
from bezime.bayes.draws import Draws
from bezime.bayes.laplace.draws import LaplaceDraws
from bezime.bayes.measurement import measure
from bezime.bayes.priors import Priors
from bezime.correction.curve_errors import variance_factors
from bezime.correction.curves import estimate
from bezime.correction.growth import learn_growth
from bezime.errors import notify
from bezime.inference.regression import Form, make_regression
from bezime.inference.sample import Sample
from bezime.progress import progress_bar

# The effective sample size over the number of draws. Trajectories of a quarter turn (see `chains.py`) give a half or
# more where the posterior is near its normal approximation.
_LEAST_EFFICIENCY = 0.25


def sample_posterior(
    sample: Sample,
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
        *curve_cautions(posterior.correction),
        *study_cautions(sample.study, tuning.model),
        *mixing_notices(result, posterior),
        *crossing_notices(posterior),
    ]
    notify(*notices)
    figures = {"rhat": result.rhat, "ess_bulk": result.ess_bulk, "divergences": result.divergences}
    return replace(posterior, mixing=figures, notices=(*sample.notices, *notices))


def sample_prior(posterior: Draws, number: int, generator: np.random.Generator) -> Draws:
    """The same model before it saw the outcomes, as one chain."""

    def of_run(run: int) -> Any:
        if posterior.model == "density":
            return draw_ordered_prior(posterior.problem(run), number, generator)
        return draw_prior(posterior.model, posterior.arguments(run)[0], number, generator)

    runs = [_stacked([of_run(run)]) for run in range(posterior.n_runs)]
    return replace(posterior, parameters=_stacked(runs), statistics={}, mixing={})


def _before_sampling(sample: Sample, n_basis: int, model: str, priors: Priors, seed: int) -> Draws:
    if model == "density":
        require_continuous(sample.study)
    correction = estimate(sample.cohorts[0], n_basis)
    regression = make_regression(sample.study, [correction], Form())
    growth = learn_growth(correction) if model == "density" else None
    latent = measure(correction, variance_factors(correction) if growth is None else growth.factors(correction))
    design = regression.design.replacing(expected_curve(latent, regression.curve.basis))
    units = make_units(sample.study, design, correction.plan.cyclic)
    shared: dict[str, Any] = {"latent": latent, "units": units, "model": model, "priors": priors, "seed": seed}
    if growth is None:
        return LaplaceDraws(regression=regression, **shared)
    return DensityDraws(regression=regression, growth=growth, **shared)


def _stacked(results: list[Any]) -> Any:
    return jax.tree.map(lambda *arrays: np.stack(arrays), *results)
