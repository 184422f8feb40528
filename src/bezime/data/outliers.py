"""Values so extreme that they are probably mistakes."""

import numpy as np

# In multiples of the distance between the 10th and the 90th percentile.
_WILD = 10


def far_from_the_rest(values: np.ndarray, ranges: float = _WILD) -> np.ndarray:
    """Which values lie far from their median. None do if nearly all are equal."""
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
    return (np.abs(values - middle) > ranges * (high - low)) & (high > low)
