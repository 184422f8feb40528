"""The two methods that correct nothing: each subject's mean over days, and their first day."""

import jax.numpy as jnp
from jaxtyping import Array

from bezime.correction.method import Arrays, Layout, Method, MethodContext, StageOne, Subjects
from bezime.errors import counted
from bezime.kernels.arithmetic import divide, split_missing
from bezime.kernels.day_summaries import interpolate, totals


class Average(Method):
    needs_replicates = False
    daily_summaries = ()
    source = "the mean of their days"

    def summarise(self, values: Array, layout: Layout) -> Arrays:
        return totals(values)

    def estimate(self, prepared: Arrays, layout: Layout, multiplicity: Array) -> StageOne:
        seen = multiplicity @ (prepared["days"] > 0)
        mean = divide(multiplicity @ divide(prepared["total"], prepared["days"]), seen)
        population = {"mean": interpolate(mean, seen > 0)}
        return StageOne(self.predict(prepared, layout, population), population, None, jnp.array(True), jnp.array(0))

    def predict(self, prepared: Arrays, layout: Layout, population: Arrays) -> Subjects:
        return Subjects(divide(prepared["total"], prepared["days"], population["mean"]))

    def depends_on_cohort(self, summaries: Arrays, result: StageOne) -> bool:
        return not summaries["days"].all()

    def notices(self, summaries: Arrays, result: StageOne) -> tuple[str, ...]:
        unseen = summaries["days"] == 0
        if not unseen.any():
            return ()
        return (
            f"For {counted(unseen.any(axis=1).sum(), 'subject')}, some times were observed on none of their days "
            f"({unseen.mean():.2%} of all subjects' times). The cohort's mean was used at those times.",
        )

    def description(self, context: MethodContext) -> tuple[str, ...]:
        curve = "each subject's usual activity curve"
        return (f"We took {curve} to be {self.source}, with no correction for measurement error.",)


class Naive(Average):
    """Where the first day has a gap, the first day that has none there."""

    source = "their first day"

    def summarise(self, values: Array, layout: Layout) -> Arrays:
        first = split_missing(values)[1].argmax(axis=1, keepdims=True)
        return totals(jnp.take_along_axis(values, first, axis=1))
