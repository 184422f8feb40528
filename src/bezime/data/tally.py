"""The counts behind the notices about the data, taken while the device summarises the same block."""

from typing import NamedTuple

import numpy as np

from bezime.data.values import is_observed

# Enough times of day to tell a dispersion of 1 from one of 3, at a small part of the cost of using them all.
_DISPERSION_TIMES = 48
_WEAR_TIMES = 96


class Tally(NamedTuple):
    observed: np.ndarray
    """Subjects × days: whether anything was observed."""
    active: np.ndarray
    """Subjects × days: whether anything but zeros was."""
    largest: np.ndarray
    fractional: np.ndarray
    """Whether the subject has a value that is not a count."""
    dispersion: np.ndarray
    """Variance over mean of the positive values at one time on different days: 1 or less for a Poisson."""


def tally(block: np.ndarray) -> Tally:
    if block.dtype.kind == "f":
        known = np.nan_to_num(block)
        observed, active, largest = is_observed(block).any(axis=2), known.any(axis=2), known.max(axis=2)
        fractional = (known != np.abs(np.floor(known))).any(axis=(1, 2))
    else:
        largest = block.max(axis=2)
        observed, active, fractional = largest >= 0, largest > 0, np.zeros(len(block), bool)
    return Tally(np.asarray(observed), active, largest.max(axis=1), fractional, _dispersion(block))


def observed_times(block: np.ndarray) -> np.ndarray:
    """The times at which anyone was observed."""
    return is_observed(np.fmax.reduce(block.reshape(-1, block.shape[2]), axis=0))


def sampled_times(times: int) -> slice:
    """Enough of them to place a change in wear to within a quarter of an hour."""
    return slice(None, None, max(times // _WEAR_TIMES, 1))


def days_observed(block: np.ndarray) -> np.ndarray:
    """Subjects × `sampled_times`: on how many days each was observed."""
    return is_observed(block[..., sampled_times(block.shape[2])]).sum(axis=1, dtype=np.uint16)


def _dispersion(block: np.ndarray) -> np.ndarray:
    amounts = np.fmax(block[..., :: max(block.shape[2] // _DISPERSION_TIMES, 1)], 0).astype(np.float64)
    days, total = (amounts > 0).sum(axis=1), amounts.sum(axis=1)
    pearson = (days * (amounts**2).sum(axis=1) / np.where(days, total, 1) - total).sum(axis=1)
    freedom = np.maximum(days - 1, 0).sum(axis=1)
    return pearson / np.where(freedom, freedom, np.nan)
