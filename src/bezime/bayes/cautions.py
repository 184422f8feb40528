"""Studies in which the credible bands mislead, however well the chains have mixed."""

import numpy as np

from bezime.data.outliers import far_from_the_rest
from bezime.data.survey import effective_number
from bezime.errors import counted, listed
from bezime.inference.study import Study

_FEWEST_BEYOND = 10
# A term that rests on two subjects or clusters gives each about half of its variance.
_LARGEST_SHARE = 0.4


def study_cautions(study: Study, quantiles: np.ndarray) -> list[str]:
    return [*_thin_tails(study, quantiles), *_lone_terms(study), *_wild_outcomes(study)]


def _thin_tails(study: Study, quantiles: np.ndarray) -> list[str]:
    thin = effective_number(study.survey.weights) * np.minimum(quantiles, 1 - quantiles) < _FEWEST_BEYOND - 1e-9
    if not thin.any():
        return []
    return [
        f"Fewer than {_FEWEST_BEYOND} subjects lie beyond the quantile {listed(quantiles[thin])}, too few to calibrate "
        "its bands, which can be far too narrow. Use a quantile nearer the median, or the bootstrap's bands."
    ]


def _lone_terms(study: Study) -> list[str]:
    """The jackknife cannot see the noise of a subject or a cluster that has a coefficient to itself."""
    if not study.covariates.labels:
        return []
    root = np.sqrt(study.survey.weights)[:, None]
    design = root * study.covariates.columns
    variances = study.survey.by_cluster((root * np.linalg.pinv(design / np.linalg.norm(design, axis=0)).T) ** 2)
    lone = variances.max(axis=0) > _LARGEST_SHARE * variances.sum(axis=0)
    if not lone.any():
        return []
    return [
        f"The calibrated intervals of {listed(np.array(study.covariates.labels)[lone])} rest on one or two "
        f"{'clusters' if study.survey.columns.clusters else 'subjects'}, and are too narrow. Merge rare categories, or "
        "do not quote those."
    ]


def _wild_outcomes(study: Study) -> list[str]:
    """The Laplace scale follows the mean loss, so a few wild values flatten everyone's likelihood."""
    weighted = study.survey.weights > 0
    weights, response, ids = study.survey.weights[weighted], study.response[weighted], study.ids[weighted]
    distance, wild = np.abs(response - np.median(response)), far_from_the_rest(response)
    if weights[wild] @ distance[wild] < weights @ distance / 2:
        return []
    return [
        f"{study.model.outcome_name} is so far from the rest for {counted(wild.sum(), 'subject')}, "
        f"{listed(ids[wild])}, that it distorts the whole posterior. Check the values, or take logarithms."
    ]
