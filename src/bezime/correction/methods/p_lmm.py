"""P-LMM: a linear mixed model at each time."""

from jaxtyping import Array

from bezime.correction.method import Arrays, Layout, Method, StageOne, Subjects
from bezime.kernels.arithmetic import divide, split_missing
from bezime.kernels.pointwise.totals import interpolate, totals
from bezime.kernels.random_intercept import Replicates, reliability, reml, replicates


class PLmm(Method):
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
