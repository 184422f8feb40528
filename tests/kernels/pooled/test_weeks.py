"""Sums over pairs of days, and the second shrinking, against brute force."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bezime.kernels.pooled.persistence import habit_covariance, habit_gain
from bezime.kernels.pooled.weeks import FAR, NEAR, between_weeks, expected_within_weeks, weeks_of, within_weeks


@pytest.fixture(params=range(4))
def recordings(request):
    """The weeks of subjects whose days have gaps of every size, and each day's subject, date and week's start."""
    random = np.random.default_rng(request.param)
    owners = np.sort(random.integers(6, size=120))
    dates = np.cumsum(random.choice([1, 1, 1, 1, 2, 3, 9, 40], 120))
    weeks = weeks_of(owners, dates, 7)
    return weeks, owners, dates, weeks.starts[np.nonzero(weeks.seen)[0]]


def test_every_pair_of_days_is_counted_once_as_its_own_kind(recordings):
    weeks, owners, dates, starts = recordings
    values = np.random.default_rng(0).normal(size=(len(owners), 1))
    pairs, far = np.zeros((7, 8)), np.zeros((7, 1))
    for first, second in combinations(range(len(owners)), 2):
        if owners[first] == owners[second]:
            apart = starts[second] - starts[first]
            kind = dates[second] - dates[first] - 1 if apart == 0 else FAR if apart >= 28 else NEAR
            pairs[owners[first], kind] += 1
            far[owners[first]] += (kind == FAR) * (values[first] - values[second]) ** 2 / 2
    assert_allclose(weeks.pairs(28), pairs)
    table = weeks.laid_out(values)
    assert_allclose(
        between_weeks(weeks, 1.0 * weeks.seen.sum(axis=1), table.sum(axis=1), (table**2).sum(axis=1), 28), far
    )


def test_the_sums_within_weeks_have_the_stated_expectations(recordings):
    weeks, _, dates, _ = recordings
    # Each column of a root is one independent source of variance, so their sums add up to the expectation.
    root = np.linalg.cholesky(0.6 ** np.abs(np.subtract.outer(dates, dates)))
    assert_allclose(
        within_weeks(weeks, weeks.laid_out(root)).sum(axis=2), expected_within_weeks(weeks) @ 0.6 ** np.arange(7)
    )


def test_shrinking_again_gives_the_normal_posterior_of_the_habit():
    own, usual, noise = (it @ it.T / 20 for it in np.random.default_rng(0).normal(size=(3, 4, 4)))
    identity, lasting = np.eye(4), np.eye(4) - usual
    reliability = np.linalg.inv(identity + noise)
    covariance, root = (identity - reliability)[None], np.linalg.cholesky(lasting)
    ours, gain = habit_gain(covariance, (own - usual)[None], lasting), lasting @ np.linalg.inv(lasting + own + noise)
    assert_allclose(ours[0] @ reliability, gain)
    assert_allclose(root @ habit_covariance(covariance, ours, root)[0] @ root.T, lasting - gain @ lasting)
