"""Harrell's concordance, with weights, strata and late entry, in time that grows as n log n."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from bezime.kernels.risk_sets import ranks_of


class Concordance(NamedTuple):
    estimate: float
    influences: Float[ndarray, " subject"]
    """Its derivative in each subject's weight, times that weight."""


def concordance(
    follow_up: Float[ndarray, "subject 4"], predictor: Float[ndarray, " subject"], weights: Float[ndarray, " subject"]
) -> Concordance:
    """The share of the pairs of an event and someone who outlasts it in which the event has the higher predictor.

    A tie in the predictor counts a half. Someone who is censored at the time of an event outlasts it.
    """
    subjects, had_event = len(weights), follow_up[:, 2] > 0
    times = ranks_of(follow_up[:, :2])
    entries, exits = (times + follow_up[:, 3:].astype(int) * (times.max() + 1)).T
    # Going back in time, a subject joins the risk set at their exit and leaves it at their entry. At any one time the
    # events are compared with it after all that, but before they join it themselves.
    order = np.argsort(np.concatenate([2 * had_event - 3 * exits, -3 * entries, 1 - 3 * exits]), kind="stable")
    ranks, nobody = np.tile(np.unique_inverse(predictor).inverse_indices, 3)[order], np.zeros(subjects)

    def over_earlier(values: ndarray, step: int) -> ndarray:
        found = np.empty((2, 3 * subjects))
        found[:, order[::step]] = _over_earlier(ranks[::step], values[order[::step]])
        return found.reshape(2, 3, subjects)

    as_event = over_earlier(np.concatenate([weights, -weights, nobody]), 1)[:, 2] * had_event
    of_events = over_earlier(np.concatenate([nobody, nobody, weights * had_event]), -1)
    as_survivor = of_events[:, 0] - of_events[:, 1]
    pairs, surplus = as_event[0] + as_survivor[0], as_event[1] - as_survivor[1]
    somers = weights @ surplus / (weights @ pairs)
    return Concordance(float(1 + somers) / 2, weights * (surplus - somers * pairs) / (weights @ pairs))


def _over_earlier(ranks: ndarray, values: ndarray) -> ndarray:
    """For each item, the sum of the earlier ones' values, and the same with a minus for a higher rank and 0 for a tie.

    Two ranks are told apart by the first bit in which they differ. After a stable partition by each bit in turn, items
    that agree so far lie together and in their order, so that a cumulative sum compares them by the next.
    """
    places, signed, total = np.arange(len(ranks)), np.zeros(len(ranks)), np.cumsum(values) - values
    for bit in reversed(range(int(ranks.max()).bit_length())):
        is_high = (ranks >> bit) & 1 == 1
        is_first = np.diff(ranks >> (bit + 1), prepend=-1) != 0
        firsts = np.flatnonzero(is_first)[np.cumsum(is_first) - 1]
        low, high = (np.cumsum(it) - it for it in (values * ~is_high, values * is_high))
        signed[places] += np.where(is_high, low - low[firsts], high[firsts] - high)
        partition = np.argsort(is_high, kind="stable")
        ranks, values, places = ranks[partition], values[partition], places[partition]
    return np.stack([total, signed])
