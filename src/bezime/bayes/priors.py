"""The priors that a user can change."""

import math
from dataclasses import asdict, dataclass
from numbers import Real

from bezime.errors import InputError


@dataclass(frozen=True)
class Priors:
    """Scales of the priors. Each is relative to the data, so results do not depend on anyone's units.

    Attributes:
        coefficients: Of the normal prior on the covariates' coefficients and on β's level and slope: how much each
            may add to the fitted values, in standard deviations of the outcome.
        roughness: Of the half-normal prior on the size of β's second differences: how much β's bends may add to the
            fitted values, in the same units. Smaller values give a straighter β.
        scale: Of the normal prior on the logarithm of the Laplace scale, around a least-squares fit's check loss. In
            the density model, of that on the logarithm of the outcome's spread, around a robust fit's.
        spread: In the density model only, of the normal prior on how the outcome's spread changes with the curve and
            the covariates: the share by which a standard deviation of each may widen or narrow it. Smaller values make
            β and θ more alike at all quantiles.
    """

    coefficients: float = 10.0
    roughness: float = 1.0
    scale: float = 1.0
    spread: float = 0.3

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not isinstance(value, Real) or not 0 < float(value) < math.inf:
                raise InputError(f"The prior's {name} must be a positive number, not {value!r}.")
