"""The paper's three comparison methods that fit a mixed model at each time of day."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bezime.correction.method import Arrays, Layout, Method, MethodContext, StageOne, Subjects, without_padding
from bezime.kernels.arithmetic import count_days, divide, split_missing
from bezime.kernels.day_summaries import interpolate, totals
from bezime.kernels.poisson_mixed import MixedFit, PoissonTotals, fit_mixed, modes
from bezime.kernels.random_intercept import Replicates, reliability, reml, replicates
from bezime.runtime import in_parallel, on_device, pad, padded_size, run

# The start is evaluated, and five of Newton's steps from it leave an error far below the replicate's own distance.
_STEPS_FROM_NEAR = 6


class _Pointwise(Method):
    daily_summaries = ()

    model_name: ClassVar[str]

    def description(self, context: MethodContext) -> tuple[str, ...]:
        return (
            f"We estimated each subject's usual activity curve by {self.model_name} at each time of day, one of the "
            f"comparison methods of Qin and others {context.cite('be-zime')}.",
        )


class PLmm(_Pointwise):
    model_name = "a linear mixed model"

    def summarise(self, values: Array, layout: Layout) -> Arrays:
        known, observed = split_missing(values)
        return totals(values) | {"within": replicates(known.astype(float), observed.astype(float)).within}

    def estimate(self, prepared: Arrays, layout: Layout, multiplicity: Array) -> StageOne:
        days = prepared["days"].astype(float)
        data = Replicates(days, days, divide(prepared["total"], days), prepared["within"])
        mean, ratio, converged, steps = reml(data, multiplicity)
        population = {"mean": interpolate(mean, multiplicity @ days > 0), "ratio": ratio}
        return StageOne(self.predict(prepared, layout, population), population, None, converged.all(), steps)

    def predict(self, prepared: Arrays, layout: Layout, population: Arrays) -> Subjects:
        days, mean = prepared["days"].astype(float), population["mean"]
        return Subjects(mean + reliability(population["ratio"], days) * (divide(prepared["total"], days) - mean))


class PPmm(_Pointwise):
    model_name = "a Poisson mixed model"

    @property
    def needs_counts(self) -> bool:
        return True

    def summarise(self, values: Array, layout: Layout) -> Arrays:
        return totals(values)

    def estimate(self, prepared: Arrays, layout: Layout, multiplicity: Array, near: MixedFit | None = None) -> StageOne:
        most_steps = self.max_iter if near is None else _STEPS_FROM_NEAR
        parameters, converged, steps = fit_mixed(self._counts(prepared), multiplicity, most_steps, near)
        # Where everyone has zero the intercept is minus infinity; where nobody was observed it is unknown.
        active = multiplicity @ prepared["total"] > 0
        typical = interpolate(active * jnp.exp(parameters[0]), multiplicity @ prepared["days"] > 0)
        population = {"parameters": parameters, "active": active, "typical": typical, "converged": converged}
        return StageOne(self.predict(prepared, layout, population), population, None, converged.all(), steps)

    def predict(self, prepared: Arrays, layout: Layout, population: Arrays) -> Subjects:
        means = jnp.exp(modes(self._counts(prepared), population["parameters"]))
        return Subjects(jnp.where(population["active"], means, population["typical"]))

    def run_perturbed(
        self, summaries: Arrays, layout: Layout, fitted: StageOne, multiplicities: Iterable[np.ndarray]
    ) -> Iterator[StageOne]:
        """A time without an optimum would take every refit through all of `max_iter` steps again."""
        if fitted.converged:
            return super().run_perturbed(summaries, layout, fitted, multiplicities)
        subjects = len(fitted.subjects.coordinates)
        size = padded_size(subjects)
        near = MixedFit(fitted.population["parameters"], fitted.population["converged"], np.array(0))
        shared = on_device((pad(summaries, size), layout, near))
        results = in_parallel(partial(run, _estimate_near, self, *shared), (pad(it, size) for it in multiplicities))
        return (without_padding(it, subjects) for it in results)

    def non_convergence(self, result: StageOne) -> str:
        converged = result.population["converged"]
        return (
            f"at {(~converged).sum():,} of {len(converged):,} times of day, so the curves may be inaccurate there. "
            "Such times usually have few positive counts; use a window of waking hours, or longer epochs."
        )

    def _counts(self, summaries: Arrays) -> PoissonTotals:
        return PoissonTotals(summaries["total"], summaries["days"].astype(float), None)


@partial(jax.jit, static_argnums=0)
def _estimate_near(method: PPmm, summaries: Arrays, layout: Layout, near: MixedFit, multiplicity: Array) -> StageOne:
    return method.estimate(summaries, layout, multiplicity, near)


class PZipmm(PPmm):
    """Its curve is the mean of the Poisson part."""

    model_name = "a zero-inflated Poisson mixed model"
    zero_inflated = True

    def summarise(self, values: Array, layout: Layout) -> Arrays:
        return totals(values) | {"zeros": count_days(values == 0)}

    def predict(self, prepared: Arrays, layout: Layout, population: Arrays) -> Subjects:
        curves = super().predict(prepared, layout, population).coordinates
        # The model has one zero-inflation for each time, shared by all subjects.
        known = (layout.slots >= 0) & population["active"][layout.slots]
        mean = divide((known * population["parameters"][2][layout.slots]).sum(axis=1), known.sum(axis=1), jnp.nan)
        return Subjects(curves, jnp.broadcast_to(mean, (len(curves), len(mean))))

    def _counts(self, summaries: Arrays) -> PoissonTotals:
        zeros = summaries["zeros"].astype(float)
        return PoissonTotals(summaries["total"], summaries["days"] - zeros, zeros)
