import numpy as np
import pytest

from bezime.correction.pooled.variances import variance_power
from bezime.data.recordings.ragged import Ragged

DAYS = {
    0: lambda random, levels: random.normal(levels, 0.1),
    1: lambda random, levels: random.poisson(8 * levels) / 8,
    2: lambda random, levels: levels * random.gamma(4, 1 / 4, levels.shape),
}


@pytest.mark.parametrize("n_days", [2, 3, 7])
@pytest.mark.parametrize("power", DAYS)
def test_the_planted_power_is_found_however_few_the_days(power, n_days):
    random = np.random.default_rng(power)
    days = DAYS[power](random, np.tile(random.gamma(8, 1 / 8, (40_000, 1)), n_days))
    assert variance_power(Ragged.of(days), np.ones(days.size), np.ones(len(days))) == pytest.approx(power, abs=0.2)


def test_days_that_were_not_seen_and_subjects_of_no_weight_have_no_say():
    random = np.random.default_rng(0)
    days = DAYS[1](random, np.tile(random.gamma(8, 1 / 8, (500, 1)), 4))
    padded, seen = np.pad(days, ((0, 50), (0, 2)), constant_values=9), np.pad(np.ones((550, 4)), ((0, 0), (0, 2)))
    padded[500:] *= random.random((50, 6))
    expected = variance_power(Ragged.of(days), np.ones(days.size), np.ones(500))
    assert variance_power(Ragged.of(padded), seen.ravel(), 1.0 * (np.arange(550) < 500)) == pytest.approx(expected)
