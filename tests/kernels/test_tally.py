import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bezime.kernels.day_summaries import summarise_bins
from bezime.kernels.tally import coverage, tally
from bezime.runtime import run


@pytest.mark.parametrize("kind", [np.int16, np.int32, np.float64])
def test_the_tally_is_that_of_plain_loops(kind):
    random = np.random.default_rng(0)
    values = random.poisson(0.5, (6, 4, 40)) * random.integers(1, 30_000 // 6, (6, 4, 40)).astype(float)
    values[0], values[1, 2], values[2, 1], values[..., 7], values[3, :, 20:] = np.nan, np.nan, 0, np.nan, np.nan
    if kind == np.float64:
        values[4, 0, 0], values[5, 1, :7], values[5, 1, 8:] = 0.5, -2, 0
    given = values if kind == np.float64 else np.nan_to_num(values, nan=-1).astype(kind)
    (found, days), (times, by_time) = run(jax.jit(tally), given), run(jax.jit(coverage), given)

    seen = ~np.isnan(values)
    assert_array_equal(days, seen.any(axis=2))
    assert_array_equal(times, np.arange(40) != 7)
    assert_array_equal(by_time, seen.sum(axis=1))
    assert_array_equal(found.observed, [0, 3, 4, 4, 4, 4])
    assert_array_equal(found.active, [0, 3, 3, 4, 4, 4])
    assert_array_equal(found.fractional, [False] * 4 + [kind == np.float64] * 2)
    assert_array_equal(found.total, np.nansum(values, axis=(1, 2)))
    assert_array_equal(found.largest[1:], np.nanmax(values[1:], axis=(1, 2)))
    assert np.isnan(found.dispersion[0])
    for own, dispersion in zip(values[1:], found.dispersion[1:], strict=True):
        positive = [it[it > 0] for it in own.T if (it > 0).any()]
        pearson = sum(((it - it.mean()) ** 2).sum() / it.mean() for it in positive)
        assert_allclose(dispersion, pearson / sum(len(it) - 1 for it in positive))


@pytest.mark.parametrize(("length", "kind"), [(512, np.float32), (513, np.float64)])
def test_totals_are_in_single_precision_only_where_that_is_exact(length, kind):
    values = np.full((1, 1, 2 * length), 32_767, np.int16)
    slots, frame = np.arange(2 * length)[None], np.eye(2).repeat(length, axis=0)[None]
    totals = run(jax.jit(summarise_bins), values, slots, frame)["totals"]
    assert totals.dtype == kind
    assert totals.ravel().tolist() == [32_767 * length] * 2
