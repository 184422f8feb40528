"""The scales on which an outcome's effects are stated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Scale(NamedTuple):
    noun: str
    """What an effect is, as in "a difference of 0.3"."""
    from_linear: Callable[[np.ndarray], np.ndarray]
    """From a change in the linear predictor to the effect. It must increase, to keep an interval's ends in order."""
    note: str = ""
    """What a reader of β and θ must know."""


DIFFERENCE = Scale("difference", np.asarray)
RATIO = Scale("ratio", np.exp, "β and θ are on the log scale.")
