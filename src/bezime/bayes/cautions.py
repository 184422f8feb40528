"""Studies in which the credible bands mislead, however well the chains have mixed."""

import numpy as np

from bezime.data.outliers import far_from_the_rest
from bezime.errors import counted, listed
from bezime.inference.cautions import lone_term_cautions
from bezime.inference.study import Study


def study_cautions(study: Study) -> list[str]:
    thin_tails = study.outcome.band_cautions(study.response, study.survey.weights)
    return [*thin_tails, *lone_term_cautions(study), *_wild_outcomes(study)]


def _wild_outcomes(study: Study) -> list[str]:
    """The Laplace scale follows the mean loss, so a few wild values flatten everyone's likelihood."""
    weighted = study.survey.weights > 0
    weights, response, ids = study.survey.weights[weighted], study.response[weighted], study.ids[weighted]
    distance, wild = np.abs(response - np.median(response)), far_from_the_rest(response)
    if weights[wild] @ distance[wild] < weights @ distance / 2:
        return []
    return [
        f"{study.model.outcome_name} is so far from the rest for {counted(wild.sum(), 'subject')}, "
        f"{listed(ids[wild])}, that it distorts the whole posterior. Check the values, or take logarithms."
    ]
