"""`zeros="valid"`: every zero is a measurement, as it is once non-wear has been masked."""

from bezime.correction.method import Method
from bezime.correction.methods.be_me import BeMe
from bezime.correction.methods.be_zime import BeZime
from bezime.correction.methods.p_pmm import PPmm
from bezime.correction.methods.p_zipmm import PZipmm
from bezime.correction.methods.pooled import Pooled, PooledValid
from bezime.correction.zeros.treatment import Zeros

# Each zero-inflated method, and its counterpart without zero-inflation.
_WITHOUT_INFLATION: dict[type[Method], type[Method]] = {BeZime: BeMe, PZipmm: PPmm, Pooled: PooledValid}


class Valid(Zeros):
    def adapt(self, method: type[Method]) -> type[Method]:
        return _WITHOUT_INFLATION.get(method, method)
