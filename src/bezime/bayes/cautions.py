"""Studies in which the credible bands mislead, however well the chains have mixed."""

import numpy as np

from bezime.bayes.density.ties import limit_cautions
from bezime.bayes.draws import Draws
from bezime.correction.curves import Correction
from bezime.correction.notices import LOW_RELIABILITY, meaning_notices, silence_notices
from bezime.data.outliers import far_from_the_rest
from bezime.errors import caution, counted, naming
from bezime.inference.band_cautions import lone_term_cautions
from bezime.inference.study import Study


def curve_cautions(correction: Correction) -> list[str]:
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


def study_cautions(study: Study, model: str) -> list[str]:
    thin_tails = study.outcome.band_cautions(study.response, study.survey.weights)
    of_the_outcome = limit_cautions(study) if model == "density" else []
    return [*thin_tails, *lone_term_cautions(study), *of_the_outcome, *_wild_outcomes(study, model)]


def crossing_notices(draws: Draws) -> list[str]:
    crossing = (np.diff(draws.lines, axis=1) < 0).any(axis=1)
    if not crossing.any():
        return []
    some = f"{crossing.sum():,} of {counted(crossing.size, 'subject')}"
    if draws.model == "density":
        return [
            f"For {some}, the activity or the covariates are so extreme that the quantiles given by β and θ would "
            "cross, so β and θ do not describe them. Their fitted quantiles are still in order. Check their activity, "
            f"or transform the outcome or a skewed covariate.{naming(draws.study.ids[crossing])}"
        ]
    return [
        f"The fitted quantiles cross for {some}, because each quantile is modelled separately. Choose quantiles "
        "further apart, or use model='density' or bezime.fit, whose quantiles do not cross."
    ]


def _wild_outcomes(study: Study, model: str) -> list[str]:
    """The Laplace scale follows the mean loss, so a few wild values flatten everyone's likelihood. The density model
    has a component for them, but its priors are in the outcome's standard deviations."""
    weighted = study.survey.weights > 0
    weights, response, ids = study.survey.weights[weighted], study.response[weighted], study.ids[weighted]
    distance, wild = np.abs(response - np.median(response)), far_from_the_rest(response)
    if weights[wild] @ distance[wild] < weights @ distance / 2:
        return []
    harm = "loosens the priors" if model == "density" else "distorts the whole posterior"
    return [
        caution(
            f"{study.model.outcome_name} is so far from the rest for {counted(wild.sum(), 'subject')} that it {harm}. "
            f"Check the values, or take logarithms.{naming(ids[wild])}"
        )
    ]
