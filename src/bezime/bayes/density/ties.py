"""Outcomes that many subjects share, which a continuous distribution can only approximate."""

import numpy as np

from bezime.errors import InputError, caution
from bezime.inference.study import Study

_MOST_TIED = 0.5
_NOTABLE_AT_A_LIMIT = 0.1


def tied_shares(study: Study) -> np.ndarray:
    """For each subject, the weighted share of the cohort, themselves aside, that has their very outcome."""
    shares = study.survey.shares
    which = np.unique_inverse(study.response).inverse_indices
    return np.bincount(which, shares)[which] - shares


def require_continuous(study: Study) -> None:
    commonest = study.response[tied_shares(study).argmax()]
    if (share := _share_at(study, commonest)) >= _MOST_TIED:
        raise InputError(
            f"{study.model.outcome_name} is {commonest:g} for {share:.0%} of the subjects, and the density model is "
            "for a continuous outcome. Use the modular model, at quantiles away from that value."
        )


def limit_cautions(study: Study) -> list[str]:
    counted = study.response[study.survey.weights > 0]
    return [
        caution(
            f"{study.model.outcome_name} is at its {name} value, {value:g}, for {share:.0%} of the subjects. In the "
            "density model such a floor or ceiling can bias every quantile, not only those near it. Compare with "
            "model='modular', which fits each quantile separately."
        )
        for name, value in (("lowest", counted.min()), ("highest", counted.max()))
        if (share := _share_at(study, value)) >= _NOTABLE_AT_A_LIMIT
    ]


def _share_at(study: Study, value: float) -> float:
    """Weighted. One subject is no tie, however heavy."""
    weights = study.survey.weights[study.response == value]
    return float(weights.sum() / study.survey.weights.sum()) if np.count_nonzero(weights) > 1 else 0.0
