"""What counts as a rough β."""

import numpy as np
from scipy.linalg import null_space, toeplitz

# The prior's correlation is Matérn's of order 7/2, with this length as a share of the window. Only its strength is
# chosen from the data: choosing the length too made β less accurate in studies of a few hundred.
_LENGTH = 0.7


def roughness(basis: np.ndarray, cyclic: bool, allow_peak: bool) -> np.ndarray:
    """Bends × basis functions. The sum of squares of this matrix times β's coefficients is the penalty.

    It is that of a prior in which β's level is free, and its departures from that are a smooth stationary process.
    That process's smoothest shape is a trend, and the next a peak or a trough. To `allow_peak` is to hold the two
    equally likely; otherwise a peak is taken to be far smaller, and is flattened unless the study is large.
    """
    # A few hundred times say all that a basis can show.
    step = max(len(basis) // (20 * basis.shape[1]), 1)
    # Around the clock, distances are chords, on a scale on which half a day is as long as another fit's window.
    chords = 2 * np.sin(np.pi * np.arange(len(basis)) / len(basis)) / np.pi
    apart = chords if cyclic else np.linspace(0, 1, len(basis))
    distance = np.sqrt(7) * apart[::step] / _LENGTH
    correlation = toeplitz((1 + distance + 2 * distance**2 / 5 + distance**3 / 15) * np.exp(-distance))
    projection = np.linalg.pinv(basis[::step])
    contrasts = null_space(projection.sum(axis=1)[None]).T
    variances, directions = np.linalg.eigh(contrasts @ projection @ correlation @ projection.T @ contrasts.T)
    if allow_peak and len(variances) > 1:
        variances = np.minimum(variances, variances[-2])
    deviations = np.sqrt(np.maximum(variances, 1e-12 * variances.max(initial=0)))
    return (directions / deviations).T @ contrasts * np.exp(np.log(deviations).sum() / max(len(deviations), 1))
