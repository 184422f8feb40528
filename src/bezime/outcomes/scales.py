"""The scales on which an outcome's effects are stated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Scale(NamedTuple):
    """Whether effects are differences or ratios, and the words for them."""

    noun: str
    """What an effect is, as in "a difference of 0.3"."""
    from_linear: Callable[[np.ndarray], np.ndarray]
    """From a change in the linear predictor to the effect. It must increase, to keep an interval's ends in order."""
    note: str = ""
    """What a reader of β and θ must know."""
    against: str = "less"
    """What one effect is of another, when it is set against it."""

    @property
    def one(self) -> str:
        """The noun with its article."""
        return f"{'an' if self.noun[0] in 'aeiou' else 'a'} {self.noun}"


def _exp(change: np.ndarray) -> np.ndarray:
    # Under separation a coefficient has no bound, and its ratio is infinite.
    with np.errstate(over="ignore"):
        return np.exp(change)


DIFFERENCE = Scale("difference", np.asarray)
RATIO = Scale("ratio", _exp, "β and θ are on the log scale.", "over")
ODDS_RATIO = Scale("odds ratio", _exp, "β and θ are on the scale of the log odds.", "over")
HAZARD_RATIO = Scale("hazard ratio", _exp, "β and θ are on the scale of the log hazard.", "over")
