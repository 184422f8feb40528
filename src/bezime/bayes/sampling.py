"""From subjects and activity to a posterior."""

from dataclasses import replace
from typing import cast

import jax
import numpy as np

from bezime.bayes.cautions import study_cautions
from bezime.bayes.chains import Tuning, run_chains
from bezime.bayes.diagnosis import mixing, mixing_notices
from bezime.bayes.draws import Draws
from bezime.bayes.measurement import measure
from bezime.bayes.priors import Priors
from bezime.bayes.problem import expected_curve, make_problem, make_units
from bezime.correction.curves import estimate
from bezime.correction.notices import LOW_RELIABILITY, meaning_notices, silence_notices
from bezime.errors import counted, notify
from bezime.inference.regression import make_regression
from bezime.inference.sample import Sample
from bezime.outcomes.quantile import Quantile
from bezime.progress import progress_bar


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
    study, correction = sample.study, estimate(sample.cohort, n_basis)
    regression, latent = make_regression(study, correction), measure(correction)
    basis, quantiles = regression.curve.basis, cast(Quantile, study.outcome).axis.values
    design = regression.design.replacing(expected_curve(latent, basis))
    units, results = make_units(study, design, correction.plan.cyclic), []
    with progress_bar(len(quantiles) * chains * (tuning.warmup + draws), "Sampling", progress) as bar:
        for index, quantile in enumerate(quantiles):
            problem = make_problem(regression, design, latent, units, quantile, priors)
            results.append(run_chains(problem, tuning, chains, draws, [seed, index], bar.update))
    parameters, statistics = jax.tree.map(lambda *arrays: np.stack(arrays), *results)
    posterior = Draws(regression, latent, tuning.model, priors, seed, units, parameters, statistics, sample.exclusions)

    result = mixing(posterior)
    notices = [*meaning_notices(correction), *silence_notices(correction), *study_cautions(study)]
    notices += mixing_notices(result)
    if np.median(np.asarray(correction.result.reliability)) < LOW_RELIABILITY:
        notices.append(
            f"The curves' reliability is under {LOW_RELIABILITY} for most of the window: subjects differ little more "
            "than one subject's days do, so β rests largely on its prior. Screen out non-wear and days of little wear."
        )
    if not correction.result.converged:
        notices.append("The model of the curves did not converge. Raise max_iter, or screen out faulty monitors.")
    if crossing := int((np.diff(posterior.fitted, axis=1) < 0).any(axis=1).sum()):
        notices.append(
            f"The fitted quantiles cross for {crossing:,} of {counted(len(study.ids), 'subject')}, as each "
            "has a posterior of its own. Choose quantiles further apart, or use fit, whose quantiles never cross."
        )
    notify(*notices)
    figures = {"rhat": result.rhat, "ess_bulk": result.ess_bulk, "divergences": result.divergences}
    return replace(posterior, mixing=figures, notices=(*sample.notices, *notices))
