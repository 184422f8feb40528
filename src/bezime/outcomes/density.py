"""The density of each subject's outcome at a fitted quantile, which is the check loss's expected curvature."""

import numpy as np
from scipy import stats

from bezime.data.survey import effective_number

# With this many residuals near the fit for each coefficient, the subjects' own estimates get half of the weight.
_NEEDED_PER_COEFFICIENT = 10
# In standard deviations of the residuals. It shrinks with the cube root of the sample, as Hall and Sheather's does.
_BANDWIDTH = 2.0


def densities(
    residuals: np.ndarray, scores: np.ndarray, weights: np.ndarray, leverage: np.ndarray, quantile: float, width: float
) -> np.ndarray:
    """Powell's kernel estimate for each subject, drawn towards everyone's mean where few residuals lie near the fit.

    Alone it would be too noisy to invert in a small study, and the mean alone would suppose that all spread alike.
    `width` is that of the kernel that rounded the loss.
    """
    shares, subjects = weights / weights.sum(), effective_number(weights)
    lower, upper = np.quantile(residuals, [0.25, 0.75], weights=shares, method="inverted_cdf")
    # Ties can leave no room between the quartiles. A floor from the mean would follow one wild outcome.
    large = np.quantile(np.abs(residuals), 0.9, weights=shares, method="inverted_cdf")
    spread = max((upper - lower) / 1.349, 0.01 * large, np.finfo(float).tiny ** 0.25)

    # The fit is drawn towards each subject, which crowds the residuals around zero. This takes that pull out again.
    rough_density = stats.norm.pdf(stats.norm.ppf(quantile)) / spread
    held_out = residuals + leverage * scores / rough_density

    bandwidth = max(_BANDWIDTH * spread * subjects ** (-1 / 3), width / np.sqrt(12))
    heights = stats.norm.pdf(held_out / bandwidth) / bandwidth
    near = effective_number(weights * heights + np.finfo(float).tiny ** 0.25)
    own = near / (near + _NEEDED_PER_COEFFICIENT * leverage.sum())
    return own * heights + (1 - own) * (shares @ heights)
