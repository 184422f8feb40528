"""The share of subjects below each fitted quantile should be that quantile, however active they are."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from bezime.bayes.draws import Draws
from bezime.data.survey import effective_number

_GROUPS = ("least", "2", "3", "4", "most")


class Calibration(NamedTuple):
    groups: list[str]
    """The fifths of activity that hold any weight, and then "all"."""
    below: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    """Quantiles × groups: the weighted share of subjects, and the range that chance gives it 95% of the time."""


def calibration(draws: Draws) -> Calibration:
    survey, quantiles = draws.study.survey, draws.quantiles[:, None]
    levels = draws.latent.expected @ draws.basis.mean(axis=0)
    edges = np.quantile(levels, np.arange(1, 5) / 5, weights=survey.weights, method="inverted_cdf")
    fifths = np.searchsorted(edges, levels)
    members = {name: survey.weights * (fifths == fifth) for fifth, name in enumerate(_GROUPS)} | {"all": survey.weights}
    shares = {name: weights / weights.sum() for name, weights in members.items() if weights.any()}

    is_below = draws.study.response[:, None] <= draws.fitted
    below = np.column_stack([own @ is_below for own in shares.values()])
    variances = quantiles * (1 - quantiles) / [effective_number(own) for own in shares.values()]
    if survey.columns.clusters:
        # Subjects who are alike within clusters count for fewer. Too few clusters can also suggest more, by chance.
        totals = (survey.centred_totals(own[:, None] * (is_below - own @ is_below)) for own in shares.values())
        variances = np.maximum(variances, np.column_stack([(each**2).sum(axis=0) for each in totals]))
    subjects = np.maximum(np.round(quantiles * (1 - quantiles) / variances), 1)
    lower, upper = np.array(stats.binom.interval(0.95, subjects, quantiles)) / subjects
    return Calibration(list(shares), below, lower, upper)
