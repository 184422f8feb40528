"""`zeros="independent"`, as in the paper: any zero may be structural, whatever its neighbours are."""

import numpy as np

from bezime.correction.method import Method, StageOne
from bezime.correction.zeros.treatment import Zeros


class Independent(Zeros):
    def meaning(self, method: Method, result: StageOne, dispersion: float) -> str:
        inflation = result.subjects.zero_inflation
        # A continuous measure may have no zeros to allow for.
        if inflation is None or not (method.needs_counts or np.nansum(inflation)):
            return "amount"
        return "worn" if method.expects_valid_zeros(dispersion, result) else "moving"
