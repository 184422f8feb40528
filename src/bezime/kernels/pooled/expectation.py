"""The part of a round that treats each subject alone, for one block of subjects: steps 1 to 3 of `em`."""

from typing import NamedTuple

from jaxtyping import Array, Float

from bezime.kernels.pooled.state import Bins, Model, State
from bezime.kernels.pooled.two_level import Posterior, posterior
from bezime.kernels.pooled.zeros import update_zero_inflation, valid_epochs


class Beliefs(NamedTuple):
    """What the E step finds of each subject."""

    state: State
    epochs: Float[Array, "subject day bin"]
    """Those that were taken to be valid."""
    posterior: Posterior


def e_step(bins: Bins, expected: Float[Array, "subject basis"], last: State, model: Model) -> Beliefs:
    """`expected` is each subject's `prior_mean`."""
    # Step 1: weigh the zeros.
    epochs = valid_epochs(bins, model, last)

    # Step 2: the posterior.
    belief = posterior(bins.totals, epochs, expected, model)
    curves = expected + belief.subject_mean @ model.between.T

    # Step 3: update the zero-inflation.
    zero_inflation = update_zero_inflation(bins, model, curves, last.zero_inflation)

    return Beliefs(State(curves, zero_inflation), epochs, belief)
