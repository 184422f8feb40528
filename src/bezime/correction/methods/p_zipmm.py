"""P-ZIPMM: a zero-inflated Poisson mixed model at each time. Its curve is the mean of the Poisson part."""

import jax.numpy as jnp
from jaxtyping import Array

from bezime.correction.method import Arrays, Layout, Subjects
from bezime.correction.methods.p_pmm import PPmm
from bezime.kernels.arithmetic import count_days, divide
from bezime.kernels.pointwise.poisson_mixed import Counts
from bezime.kernels.pointwise.totals import totals


class PZipmm(PPmm):
    zero_inflated = True

    def summarise(self, values: Array, layout: Layout) -> Arrays:
        return totals(values) | {"zeros": count_days(values == 0)}

    def predict(self, prepared: Arrays, layout: Layout, population: Arrays) -> Subjects:
        curves = super().predict(prepared, layout, population).coordinates
        # The model has one zero-inflation for each time, shared by all subjects.
        known = (layout.slots >= 0) & population["active"][layout.slots]
        mean = divide((known * population["parameters"][2][layout.slots]).sum(axis=1), known.sum(axis=1), jnp.nan)
        return Subjects(curves, jnp.broadcast_to(mean, (len(curves), len(mean))))

    def _counts(self, summaries: Arrays) -> Counts:
        zeros = summaries["zeros"].astype(float)
        return Counts(summaries["total"], summaries["days"] - zeros, zeros)
