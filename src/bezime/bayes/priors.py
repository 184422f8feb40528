"""The priors that a user can change."""

import math
from dataclasses import asdict, dataclass
from numbers import Real

from bezime.errors import InputError


@dataclass(frozen=True)
class Priors:
    """Scales of the priors. Each is relative to the data, so results do not depend on anyone's units.

    Attributes:
        coefficients: How much each covariate, and β's level and slope, may add to the fitted values, in standard
            deviations of the outcome. The prior is normal.
        roughness: How much β's bends may add to the fitted values, in the same units. Smaller values give a straighter
            β. The prior is half-normal, on the size of β's second differences.
        scale: How far the logarithm of the Laplace scale may lie from that of a least-squares fit's check loss. In the
            density model it is the logarithm of the outcome's spread, around a robust fit's. The prior is normal.
        spread: The share by which a standard deviation of the curve or a covariate may widen or narrow the outcome's
            spread, in the density model only. Smaller values make β and θ more alike at all quantiles. The prior is
            normal.
    """

    coefficients: float = 10.0
    roughness: float = 1.0
    scale: float = 1.0
    spread: float = 0.3

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not isinstance(value, Real) or not 0 < float(value) < math.inf:
                raise InputError(f"The prior's {name} must be a positive number, not {value!r}.")
