"""Categories of the true daily total: where they lie, and how many subjects and events each holds.

Nobody's true total is known. To sort subjects by their estimates would blur the categories, and so weaken the contrast
between them. So the fitted dose-response is averaged over the estimated distribution of true totals within each.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bezime.errors import InputError
from bezime.inference.contrasts import possible_departures, possible_totals
from bezime.inference.regression import Estimate, Regression
from bezime.outcomes.likelihood import Likelihood
from bezime.outcomes.survival import time_at_risk

_POINTS = 25


class Categories(NamedTuple):
    cuts: np.ndarray
    """A total at a cut point is in the category above it."""
    points: np.ndarray
    """Categories × the means of equally likely slices of each."""
    counts: dict[str, np.ndarray]
    """Unweighted, for the group in focus: the people expected in each, and any events and person-time."""


def categories_of(estimate: Estimate, view: Regression, asked: int | tuple[float, ...]) -> Categories:
    """So many of equal weight, or those between the cut points `asked`. All groups have the same categories."""
    totals, weights = possible_totals(view), view.study.survey.weights
    order = np.argsort(totals, axis=None)
    order = order[weights[order // totals.shape[1]] > 0]
    ascending, masses = totals.ravel()[order], weights[order // totals.shape[1]]
    below, moments = (np.append(0, np.cumsum(it)) / masses.sum() for it in (masses, masses * ascending))
    if isinstance(asked, int):
        levels = np.arange(1, asked) / asked
        cuts = np.interp(levels, (below[1:] + below[:-1]) / 2, ascending)
    else:
        cuts = np.array(asked)
        levels = below[np.searchsorted(ascending, cuts)]
    edges = np.concatenate([[0], levels, [1]])
    if np.diff(edges).min() * view.study.n_weighted < 1 or (np.diff(cuts) <= 0).any():
        low, high = np.interp([0.01, 0.99], below[1:], ascending)
        raise InputError(
            f"One of those categories would hold nobody: 98% of the daily totals lie between {low:,.0f} and "
            f"{high:,.0f}. Choose fewer categories, or cut points inside that range."
        )
    slices = np.linspace(edges[:-1], edges[1:], _POINTS + 1, axis=1)
    points = np.diff(np.interp(slices, below, moments)) / np.diff(slices)
    return Categories(cuts, points, _counts(estimate, view, totals, cuts))


def _counts(estimate: Estimate, view: Regression, totals: np.ndarray, cuts: np.ndarray) -> dict[str, np.ndarray]:
    study, chances = view.study, np.full(totals.shape, 1 / totals.shape[1])
    amounts = {"people": np.ones(len(totals))}
    if (events := study.outcome.events(study.response)) is not None:
        amounts["events"] = events
    if study.model.is_survival:
        amounts["person_time"] = time_at_risk(study.response)
    if isinstance(study.outcome, Likelihood) and not estimate.unbounded[view.design.from_activity].any():
        # Whether someone had the event says something of their true total. Without that, the events would be spread
        # over the categories too evenly.
        moves, predictor = (
            possible_departures(view, estimate, totals),
            view.design.matrix @ estimate.fits.coefficients[0],
        )
        _, scores = study.outcome.deviances(study.response, study.survey.weights)(predictor)
        chances = softmax((scores.values[:, None] * moves - scores.curvature[:, None] * moves**2 / 2) / 2, axis=1)
    chances *= (view.curve.members & (study.survey.weights > 0))[:, None]
    codes, counts = np.searchsorted(cuts, totals, "right").ravel(), {}
    for name, amount in amounts.items():
        sums = np.bincount(codes, (chances * amount[:, None]).ravel(), len(cuts) + 1)
        # Rounded so that they still add up.
        counts[name] = sums if name == "person_time" else np.diff(np.cumsum(sums).round(), prepend=0).astype(int)
    return counts
