"""From subjects and activity to a posterior."""

from dataclasses import replace

import jax
import numpy as np

from bezime.bayes.cautions import study_cautions
from bezime.bayes.chains import Tuning, run_chains
from bezime.bayes.diagnosis import mixing, mixing_notices
from bezime.bayes.draws import Draws
from bezime.bayes.measurement import measure
from bezime.bayes.priors import Priors
from bezime.bayes.problem import make_problem, make_units
from bezime.correction.curves import estimate
from bezime.correction.notices import LOW_RELIABILITY, meaning_notices, silence_notices
from bezime.errors import counted, notify
from bezime.progress import progress_bar
from bezime.regression.analysis import Request, Sample


def sample_posterior(
    sample: Sample,
    request: Request,
    quantiles: np.ndarray,
    priors: Priors,
    tuning: Tuning,
    chains: int,
    draws: int,
    seed: int,
    progress: bool,
) -> Draws:
    correction = estimate(sample.cohort, request.sizes[0])
    latent = measure(correction)
    units, results = make_units(sample.study, latent, correction.layout.basis), []
    with progress_bar(len(quantiles) * chains * (tuning.warmup + draws), "Sampling", progress) as bar:
        for index, quantile in enumerate(quantiles):
            problem = make_problem(sample.study, latent, correction.layout.basis, units, quantile, priors)
            results.append(run_chains(problem, tuning, chains, draws, [seed, index], bar.update))
    parameters, statistics = jax.tree.map(lambda *arrays: np.stack(arrays), *results)
    posterior = Draws(
        sample.study,
        correction,
        latent,
        quantiles,
        tuning.model,
        priors,
        seed,
        units,
        parameters,
        statistics,
        sample.exclusions,
    )

    result = mixing(posterior)
    notices = [*meaning_notices(correction), *silence_notices(correction), *study_cautions(sample.study, quantiles)]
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
            f"The fitted quantiles cross for {crossing:,} of {counted(len(sample.study.ids), 'subject')}, as each "
            "has a posterior of its own. Choose quantiles further apart, or use fit, whose quantiles never cross."
        )
    notify(*notices)
    return replace(posterior, mixing=result._asdict(), notices=(*sample.notices, *notices))
