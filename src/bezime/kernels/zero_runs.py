"""Non-wear from how long zeros last: a mixture of geometric lengths, of which the longest kind is not worn."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Real

from bezime.kernels.arithmetic import divide, split_missing

# Starting values for the mean lengths, in minutes, of four kinds of run: pauses, rests, sitting and non-wear. The
# bounds below keep non-wear apart from the rest, so that a cohort who always wore the device does not have its longest
# sitting called non-wear.
_FIRST_MEANS = (1.5, 6.0, 30.0, 400.0)
_LONGEST_SITTING, _SHORTEST_NONWEAR = 60.0, 180.0
_CLASSES, _CLASSES_PER_DOUBLING = 160, 8
_MOST_ROUNDS = 100_000


class RunLengths(NamedTuple):
    """Runs in narrow classes of length."""

    runs: Int[Array, "*subject length"]
    epochs: Int[Array, "*subject length"]


class RunLengthMixture(NamedTuple):
    shares: Float[Array, " kind"]
    """Of the runs."""
    means: Float[Array, " kind"]
    """In epochs."""
    converged: Bool[Array, ""]


def count_runs(values: Real[Array, "subject day time"], joined: Bool[Array, "subject day"]) -> RunLengths:
    """`joined` says whether a day runs on into the next. A run passes over missing epochs, which add nothing to it."""
    so_far, last = _count_forward(values, joined)
    lengths = jnp.where(last, so_far, 0).T
    classes = _CLASSES_PER_DOUBLING * jnp.log2(jnp.arange(lengths.shape[1] + 1.0).clip(1))
    classes = jnp.minimum(classes.astype(jnp.int32), _CLASSES - 1)
    exact = jax.vmap(lambda row: jnp.bincount(row, length=len(classes)))(lengths).at[:, 0].set(0).T
    runs, epochs = (
        jax.ops.segment_sum(part, classes, _CLASSES).T for part in (exact, exact * jnp.arange(len(classes))[:, None])
    )
    return RunLengths(runs, epochs)


def fit_mixture(lengths: RunLengths, epoch_minutes: Float[Array, ""]) -> RunLengthMixture:
    """Maximum likelihood by EM."""
    runs, epochs = lengths.runs.astype(float), lengths.epochs.astype(float)
    typical, sitting = divide(epochs, runs, 1.0), jnp.arange(len(_FIRST_MEANS)) < len(_FIRST_MEANS) - 1
    # A run lasts an epoch at least, however long that is.
    least = 1 + jnp.where(sitting, 1e-6, _SHORTEST_NONWEAR / epoch_minutes)
    most = 1 + jnp.where(sitting, _LONGEST_SITTING / epoch_minutes, jnp.inf)

    def one_round(state: tuple[RunLengthMixture, Array]) -> tuple[RunLengthMixture, Array]:
        last, rounds = state
        kinds = _kinds(last, typical)
        shares = (runs @ kinds + 1e-9) / (runs.sum() + 1e-9 * len(least))
        means = jnp.clip(divide(epochs @ kinds, runs @ kinds), least, most)
        # Convergence is judged by the probability of non-wear alone: the kinds of sitting can trade runs for ever
        # without changing it.
        moved = epochs @ jnp.abs(_kinds(RunLengthMixture(shares, means, last.converged), typical) - kinds)[:, -1]
        return RunLengthMixture(shares, means, (moved <= 1e-10 * epochs.sum()) & (rounds > 100)), rounds + 1

    equal_shares = jnp.full(len(least), 1 / len(least))
    first = RunLengthMixture(equal_shares, 1 + jnp.array(_FIRST_MEANS) / epoch_minutes, jnp.array(False))
    return jax.lax.while_loop(lambda state: ~state[0].converged & (state[1] < _MOST_ROUNDS), one_round, (first, 0))[0]


def nonwear_probability(
    values: Real[Array, "subject day time"], joined: Bool[Array, "subject day"], mixture: RunLengthMixture
) -> Float[Array, "subject day time"]:
    """Zero for an epoch with any movement, and for one that is missing."""
    so_far, last = _count_forward(values, joined)

    def carry_back(length: Array, epoch: tuple[Array, Array]) -> tuple[Array, Array]:
        length = jnp.where(epoch[1], epoch[0], length)
        return length, length

    lengths = jax.lax.scan(carry_back, so_far[-1], (so_far, last), reverse=True)[1].T.reshape(values.shape)
    by_length = _kinds(mixture, jnp.arange(len(so_far) + 1.0))[:, -1].astype(jnp.float32)
    return jnp.where(values == 0, by_length[lengths], 0)


def _count_forward(values: Array, joined: Array) -> tuple[Int[Array, "epoch subject"], Bool[Array, "epoch subject"]]:
    """The zeros so far in each epoch's run, and whether no run can go on past the epoch."""
    subjects, _, times = values.shape
    day_ends = ~joined.at[:, -1].set(False)[..., None] & (jnp.arange(times) == times - 1)
    zero, moved, day_ends = (
        it.reshape(subjects, -1).T for it in (values == 0, split_missing(values)[0] != 0, day_ends)
    )
    last = day_ends | jnp.roll(moved, -1, axis=0)

    def count(before: Array, epoch: tuple[Array, Array]) -> tuple[Array, Array]:
        now = before + epoch[0]
        return jnp.where(epoch[1], 0, now), now

    return jax.lax.scan(count, jnp.zeros(subjects, jnp.int32), (zero, last))[1], last


def _kinds(mixture: RunLengthMixture, lengths: Float[Array, " length"]) -> Float[Array, "length kind"]:
    """The probability that a run of each length is of each kind."""
    ending = 1 / mixture.means
    return jax.nn.softmax(jnp.log(mixture.shares * ending) + (lengths[:, None] - 1) * jnp.log1p(-ending), axis=1)
