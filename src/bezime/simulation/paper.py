"""The paper's twelve tables: what each cell needs run, and its value from those runs."""

from collections.abc import Iterable
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bezime.data.grid.bases import make_basis
from bezime.errors import InputError
from bezime.simulation.designs import ActivityDesign, OutcomeDesign
from bezime.simulation.runs import N_BASIS, Results, SimulatedRegression, Variant

TABLES = range(1, 13)
_QUARTILES = (0.25, 0.5, 0.75)


class Measured(NamedTuple):
    value: float
    standard_error: float


class Need(NamedTuple):
    design: ActivityDesign
    variant: Variant
    regressions: tuple[SimulatedRegression, ...]


def paper_cells(tables: Iterable[int] = TABLES) -> pd.DataFrame:
    """One row for each figure that the paper prints (Qin and others, 2026, Tables 1 to 12)."""
    tables = list(tables)
    if not set(tables) <= set(TABLES):
        raise InputError(f"The paper's simulation tables are 1 to 12; got {tables}.")
    with files(__package__).joinpath("paper_tables.csv").open(encoding="utf-8") as file:
        cells = pd.read_csv(file).rename(columns={"value": "paper", "sd": "paper_sd"})
    # The paper's last two tables match subject means: its BE-ME and Average columns are equal there, and only there.
    unshrunk = (cells["table"] >= 11) & cells["method"].isin(["be-zime", "be-me"])
    cells.insert(cells.columns.get_loc("paper"), "shrinkage", np.where(unshrunk, "none", "scores"))
    return cells[cells["table"].isin(tables)].reset_index(drop=True)


def need(cell: Any) -> Need:
    """`cell` is a row of `paper_cells`."""
    spread = 0.0 if pd.isna(cell.pi_delta) else float(cell.pi_delta)
    design = ActivityDesign(int(cell.n), 7, int(cell.L), cell.pattern, float(cell.pi0), spread)
    variant = Variant(cell.method, 1 if pd.isna(cell.segments) else int(cell.segments), cell.shrinkage)
    if pd.isna(cell.beta):
        return Need(design, variant, ())
    outcome = OutcomeDesign(cell.beta, float(cell.eta), float(cell.eta))
    if cell.metric == "joint_gain_percent":
        return Need(
            design,
            variant,
            (SimulatedRegression(outcome, _QUARTILES, "gcrq"), SimulatedRegression(outcome, _QUARTILES)),
        )
    # The median is the free quantile of the joint fit, so it needs no others.
    return Need(design, variant, (SimulatedRegression(outcome),))


def betas(cell: Any, results: Results) -> tuple[list[np.ndarray], np.ndarray]:
    """Runs × times of β from each of the cell's regressions, and the true β."""
    design, _, regressions = need(cell)
    basis = make_basis("bspline", N_BASIS, design.n_times)
    estimates = [results[it.name][:, it.quantiles.index(cell.tau)] @ basis.T for it in regressions]
    return estimates, regressions[0].outcome.beta(np.array([cell.tau]), design.n_times)[0]


def measure(cell: Any, results: Results) -> Measured:
    if pd.isna(cell.beta):
        return mean(results[cell.metric])
    estimates, truth = betas(cell, results)
    if cell.metric == "joint_gain_percent":
        return joint_gain(estimates[0], estimates[1], truth)
    return beta_errors(estimates[0], truth)[cell.metric]


def mean(per_run: np.ndarray) -> Measured:
    return Measured(float(per_run.mean()), _error(per_run))


def beta_errors(estimates: np.ndarray, truth: np.ndarray) -> dict[str, Measured]:
    """Squared bias, variance and their sum, averaged over time, from runs × times of estimates."""
    bias, deviations = estimates.mean(axis=0) - truth, estimates - estimates.mean(axis=0)
    return {
        "beta_abias2": Measured(float((bias**2).mean()), _error(2 * (deviations * bias).mean(axis=1))),
        "beta_avar": mean((deviations**2).mean(axis=1)),
        "beta_mise": mean(((estimates - truth) ** 2).mean(axis=1)),
    }


def joint_gain(joint: np.ndarray, separate: np.ndarray, truth: np.ndarray) -> Measured:
    """By what percentage the joint fit lowers the MISE. The error allows for the runs' being paired."""
    together, apart = (((estimates - truth) ** 2).mean(axis=1) for estimates in (joint, separate))
    ratio = together.mean() / apart.mean()
    return Measured(100 * (1 - ratio), 100 * _error(together - ratio * apart) / apart.mean())


def _error(per_run: np.ndarray) -> float:
    return float(per_run.std(ddof=1) / np.sqrt(len(per_run)))
