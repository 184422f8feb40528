"""The shape of the outcome's distribution, as a rising function of a subject's normal score u = Φ⁻¹(τ).

The function's slope is the exponential of a few cosine waves in u, so it can make skew and heavy tails. It is split
into a lower and an upper *arm*, which hand over smoothly at the median, so that each side can have its own scale.
"""

import numpy as np
from scipy.special import expit, softmax

N_WAVES = 10
# Beyond this score, which one subject in 700 passes, no data could bend the function, so it goes on straight.
_REACH = 3.2
_STEP = 0.1
SCORES = np.linspace(-6, 6, 121)
_MIDDLES = SCORES[:-1] + _STEP / 2

# A mixture of narrow normals that matches the standard normal to within 0.2%. The arms are nearly straight over each.
_CENTRES, _WIDTH = 0.68 * np.arange(-5, 6), 0.45
COMPONENT_WEIGHTS = softmax(-(_CENTRES**2) / (2 * (1 - _WIDTH**2)))
COMPONENTS = softmax(-((SCORES - _CENTRES[:, None]) ** 2) / (2 * _WIDTH**2), axis=1)
"""Components × `SCORES`: each one's probabilities."""


def _waves() -> np.ndarray:
    """Cells × waves. The first is constant and the others average zero over subjects, so it alone sets the spread."""
    waves = np.cos(np.pi * np.arange(N_WAVES) * (np.clip(_MIDDLES / _REACH, -1, 1)[:, None] + 1) / 2)
    waves[:, 1:] -= softmax(-(_MIDDLES**2) / 2) @ waves[:, 1:]
    return waves


WAVES = _waves()
WAVE_PRIORS = 1.5 * np.arange(1.0, N_WAVES) ** -1.5
"""Standard deviations, for all but the first. A log-normal or Student's t with 3 degrees of freedom is within reach."""


def integrals(scores: np.ndarray) -> np.ndarray:
    """Arms × scores × cells: times the slope in each cell, this gives each arm's rise from the median to each score."""
    covered = np.clip(scores[:, None] - SCORES[:-1], 0, _STEP) - np.clip(-SCORES[:-1], 0, _STEP)
    upper_share = expit(2 * _MIDDLES)
    return np.stack([covered * (1 - upper_share), covered * upper_share])


def arms(shape: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Anything × scores × arms, from anything × waves."""
    return np.tensordot(np.exp(shape @ WAVES.T), integrals(scores).T, 1)
