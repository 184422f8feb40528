"""Many data sets of one design, each fitted by several methods, in batches."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from functools import partial
from typing import Any, NamedTuple
from zlib import crc32

import jax
import numpy as np
from jaxtyping import Array

from bezime.correction.method import Layout, Method, StageOne, scores_of
from bezime.correction.settings import Settings
from bezime.data.grid.bases import make_basis
from bezime.data.grid.clock import Clock
from bezime.data.grid.segments import segment_edges, segment_slots, spanning_frame
from bezime.kernels.solvers.problem import Observations, RegressionProblem
from bezime.outcomes.quantile import Joint, Quantile
from bezime.runtime import run, take
from bezime.simulation.designs import ActivityDesign, OutcomeDesign, Person
from bezime.terms.design import COVARIATES, CURVE, Design, FixedColumns

# The paper does not state the size of its basis; its tables match this one.
N_BASIS = 4
ORACLE = "oracle"
# Subjects × times in a batch. Larger batches leave the cache, and wait longer for their slowest run.
_BATCH_VALUES = 100_000


class Variant(NamedTuple):
    method: str
    segments: int = 1
    shrinkage: str = "scores"


class SimulatedRegression(NamedTuple):
    outcome: OutcomeDesign
    quantiles: tuple[float, ...] = (0.5,)
    joint: Joint = False

    @property
    def name(self) -> str:
        return "_".join(map(str, (*astuple(self.outcome), *self.quantiles, self.joint)))


# By name, arrays with a row for each run: stage one's errors, whether all converged, and each regression's γ.
Results = dict[str, np.ndarray]


def draw_run(design: ActivityDesign, seed: int, index: int) -> tuple[np.ndarray, Person]:
    """A run's data depend on nothing else, so methods are compared on the same data and a study can resume."""
    return design.draw(np.random.default_rng([seed, crc32(design.name.encode()), index]))


def run_design(
    design: ActivityDesign,
    work: dict[Variant, Sequence[SimulatedRegression]],
    runs: int,
    seed: int,
    advance: Callable[[int], object] = lambda runs: None,
) -> dict[Variant, Results]:
    size = max(_BATCH_VALUES // (design.n_subjects * design.n_times), 1)
    batches: dict[Variant, list[Results]] = {variant: [] for variant in work}
    layouts = {variant: _layout(design, variant) for variant in work}
    for first in range(0, runs, size):
        # The last batch is drawn whole and cut afterwards, which is cheaper than compiling for its size.
        counts, people = zip(*(draw_run(design, seed, first + index) for index in range(size)), strict=True)
        for variant, regressions in work.items():
            scores, results = _stage_one(variant, layouts[variant], np.stack(counts), people)
            for regression in regressions:
                results[regression.name], converged = _stage_two(regression, scores, people)
                results["converged"] = results["converged"] & converged
            batches[variant].append(results)
        advance(min(size, runs - first))
    return {
        variant: {name: np.concatenate([part[name] for part in parts])[:runs] for name in parts[0]}
        for variant, parts in batches.items()
    }


def _layout(design: ActivityDesign, variant: Variant) -> Layout:
    basis = make_basis("bspline", N_BASIS, design.n_times)
    edges = segment_edges(variant.segments, Clock(0, 60, design.n_times))
    return Layout(segment_slots(edges), spanning_frame([basis], edges), basis, np.float64(Settings().tol))


def _stage_one(
    variant: Variant, layout: Layout, counts: np.ndarray, people: Sequence[Person]
) -> tuple[np.ndarray, Results]:
    runs, subjects = counts.shape[:2]
    truth = np.stack([person.curves for person in people])
    if variant.method == ORACLE:
        return scores_of(truth, None, layout.basis), {"converged": np.ones(runs, bool)}

    method = Settings(variant.method, shrinkage=variant.shrinkage).correction_method
    summaries = run(_summarise, method, counts.reshape(-1, *counts.shape[2:]), layout)
    prepared = [method.prepare(take(summaries, slice(i * subjects, (i + 1) * subjects)), layout) for i in range(runs)]
    # A run with an empty segment takes the path for gaps, and cannot share a batch with those that do not.
    alike = len({jax.tree.structure(problem) for problem in prepared}) == 1
    groups = [prepared] if alike else [[problem] for problem in prepared]
    fitted = [run(_estimate, method, _joined(np.stack, group), layout, np.ones(subjects)) for group in groups]
    result: StageOne = _joined(np.concatenate, fitted)

    (coordinates, inflation, *_), expansion = result.subjects, method.expansion(layout)
    curves = coordinates if expansion is None else coordinates @ expansion.T
    results = {"converged": result.converged, "curve_mise": ((curves - truth) ** 2).mean(axis=(1, 2))}
    if inflation is not None:
        true = np.stack([person.zero_inflation for person in people])
        lengths = (layout.slots >= 0).sum(axis=1)
        averaged = np.add.reduceat(true, layout.slots[:, 0], axis=2) / lengths
        estimated = inflation.repeat(lengths, axis=2)
        results["pi_mse"] = np.nanmean((estimated - true) ** 2, axis=(1, 2))
        results["pi_mse_segment_average"] = np.nanmean((estimated - averaged.repeat(lengths, axis=2)) ** 2, axis=(1, 2))
    return scores_of(coordinates, expansion, layout.basis), results


def _stage_two(
    regression: SimulatedRegression, scores: np.ndarray, people: Sequence[Person]
) -> tuple[np.ndarray, np.ndarray]:
    ones, covariates = np.ones(scores.shape[:2]), np.stack([person.covariates for person in people])
    with_intercept = np.concatenate([ones[..., None], covariates], axis=2)
    design = Design((FixedColumns(COVARIATES, with_intercept), FixedColumns(CURVE, scores, from_activity=True)))
    runs = zip(design.matrix, map(regression.outcome.outcome, people), ones, strict=True)
    solver, wanted = Quantile(regression.quantiles, regression.joint).solver(design), design.wanted
    fits = solver([RegressionProblem(Observations(*data), wanted) for data in runs])
    coefficients = np.stack([each.coefficients for each in fits])
    return design.part(CURVE, coefficients), np.array([each.converged.all() for each in fits])


def _joined(join: Callable[..., np.ndarray], trees: list[Any]) -> Any:
    return jax.tree.map(lambda *arrays: join(arrays), *trees)


@partial(jax.jit, static_argnums=0)
def _summarise(method: Method, counts: jax.Array, layout: Layout) -> Any:
    return method.summarise(counts, layout)


@partial(jax.jit, static_argnums=0)
def _estimate(method: Method, prepared: Any, layout: Layout, multiplicity: Array) -> StageOne:
    return jax.vmap(method.estimate, (0, None, None))(prepared, layout, multiplicity)
