"""Naive: each subject's first day. Where it has a gap, the first day that has none there."""

import jax.numpy as jnp
from jaxtyping import Array

from bezime.correction.method import Arrays, Layout
from bezime.correction.methods.average import Average
from bezime.kernels.arithmetic import split_missing
from bezime.kernels.pointwise.totals import totals


class Naive(Average):
    def summarise(self, values: Array, layout: Layout) -> Arrays:
        first = split_missing(values)[1].argmax(axis=1, keepdims=True)
        return totals(jnp.take_along_axis(values, first, axis=1))
