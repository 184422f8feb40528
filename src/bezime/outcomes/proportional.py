"""Whether hazards are proportional: Grambsch and Therneau's score test, with the survey design's variance."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bezime.data.survey import Survey
from bezime.errors import caution
from bezime.kernels.risk_sets import Hazards

# The significance level, for all the terms together. It is strict because every fit is checked.
_LEVEL = 0.01


class Trends(NamedTuple):
    """Each has an entry for each term."""

    score: np.ndarray
    """Above zero if the term's coefficient rises with time."""
    p_value: np.ndarray


def trends(hazards: Hazards, columns: np.ndarray, survey: Survey) -> Trends:
    """The test of adding each column times the rank of time, to a model of these columns."""
    sets = hazards.sets
    shares, times = sets.weights / sets.weights.sum(), (sets.events @ sets.exit / sets.ties)[sets.place]
    ranks = stats.rankdata(times) / len(times) - 0.5
    centred = sets.centred(columns, shares)
    columns = centred / np.sqrt(shares @ centred**2 + np.finfo(float).tiny)
    # Subtract from each score its regression on the fitted coefficients' scores, to allow for their being estimated.
    information, with_time = (columns.T * shares @ hazards.curved(columns, timing) for timing in (1.0, ranks))
    taken = hazards.score_residuals(columns) @ np.linalg.lstsq(information, with_time)[0]
    contributions = shares[:, None] * (hazards.score_residuals(columns, ranks) - taken)
    score, error = contributions.sum(axis=0), np.linalg.norm(survey.centred_totals(contributions), axis=0)
    # A term that rests on a few events has as few degrees of freedom.
    squares = (shares[:, None] * (columns * sets.had_event[:, None])) ** 2
    events = squares.sum(axis=0) ** 2 / ((squares**2).sum(axis=0) + np.finfo(float).tiny)
    freedom = np.clip(events - 1, 1, max(survey.freedom, 1))
    return Trends(score, 2 * stats.t.sf(np.abs(score) / np.maximum(error, 1e-12), freedom))


def proportionality_notices(hazards: Hazards, terms: pd.DataFrame, survey: Survey) -> tuple[str, ...]:
    """`terms` has each term's part of the linear predictor."""
    found = trends(hazards, terms.to_numpy(), survey)
    changing = [
        f"the effect of {name} {'grows' if score > 0 else 'fades'} (p = {p_value:.1g})"
        for name, score, p_value in zip(terms.columns, *found, strict=True)
        if p_value < _LEVEL / terms.shape[1]
    ]
    if not changing:
        return ()
    return (
        caution(
            f"The hazards are not proportional: over the follow-up, {'; '.join(changing)}. Such a hazard ratio is an "
            "average over time. Put a covariate in strata(), or fit early and late follow-up separately. If "
            "activity's effect fades, illness may already have lowered activity (reverse causation)."
        ),
    )
