"""P-PMM: a Poisson mixed model at each time."""

import jax.numpy as jnp
from jaxtyping import Array

from bezime.correction.method import Arrays, Layout, Method, StageOne, Subjects
from bezime.kernels.pointwise.poisson_mixed import Counts, fit_mixed, modes
from bezime.kernels.pointwise.totals import interpolate, totals


class PPmm(Method):
    @property
    def needs_counts(self) -> bool:
        return True

    def summarise(self, values: Array, layout: Layout) -> Arrays:
        return totals(values)

    def estimate(self, prepared: Arrays, layout: Layout, multiplicity: Array) -> StageOne:
        parameters, converged, steps = fit_mixed(self._counts(prepared), multiplicity, self.max_iter)
        # Where everyone has zero the intercept is minus infinity; where nobody was observed it is unknown.
        active = multiplicity @ prepared["total"] > 0
        typical = interpolate(active * jnp.exp(parameters[0]), multiplicity @ prepared["days"] > 0)
        population = {"parameters": parameters, "active": active, "typical": typical, "converged": converged}
        return StageOne(self.predict(prepared, layout, population), population, None, converged.all(), steps)

    def predict(self, prepared: Arrays, layout: Layout, population: Arrays) -> Subjects:
        means = jnp.exp(modes(self._counts(prepared), population["parameters"]))
        return Subjects(jnp.where(population["active"], means, population["typical"]))

    def non_convergence(self, result: StageOne) -> str:
        converged = result.population["converged"]
        return (
            f"at {(~converged).sum():,} of {len(converged):,} times of day, so the curves may be inaccurate there. "
            "Such times usually have few positive counts; use a window of waking hours, or longer epochs."
        )

    def _counts(self, summaries: Arrays) -> Counts:
        return Counts(summaries["total"], summaries["days"].astype(float), None)
