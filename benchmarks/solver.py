"""The quantile solver against quantreg and statsmodels, with 15 columns. Needs R with quantreg."""

import tempfile
from functools import partial

import numpy as np
from statsmodels.regression.quantile_regression import QuantReg

from benchmarks.common import rscript, show, warm_seconds
from bezime.outcomes.quantile import Quantile
from bezime.terms.design import COVARIATES, Design, FixedColumns

COLUMNS, QUANTILE = 15, 0.85


def ours(design, outcome):
    return (
        Quantile((QUANTILE,))
        .fit(Design((FixedColumns(COVARIATES, design),)), outcome, np.ones(len(outcome)))
        .coefficients[0]
    )


def statsmodels(design, outcome):
    return QuantReg(outcome, design).fit(QUANTILE).params


def compare(rows):
    random = np.random.default_rng(0)
    design = np.column_stack([np.ones(rows), random.normal(size=(rows, COLUMNS - 1))])
    outcome = design.sum(axis=1) + random.standard_t(3, rows)
    with tempfile.NamedTemporaryFile() as file:
        np.column_stack([outcome, design]).T.tofile(file.name)
        fn, best, pfn, _ = rscript("time_quantreg.R", file.name, rows, COLUMNS, QUANTILE)
    times = {}
    for solver, tolerance in ((ours, 1e-8), (statsmodels, 1e-5)):
        residuals = outcome - design @ solver(design, outcome)
        np.testing.assert_allclose(np.mean(residuals * (QUANTILE - (residuals < 0))), best, rtol=tolerance)
        times[solver] = warm_seconds(partial(solver, design, outcome), 3 if solver is statsmodels else 7)
    own = times[ours]
    return (
        f"One quantile, {rows:,} rows",
        f"{1000 * own:.0f} ms: {fn / own:.1f} times as fast as quantreg's `fn`, {pfn / own:.1f} times `pfn`, "
        f"{times[statsmodels] / own:.0f} times statsmodels",
    )


def measure():
    return [compare(rows) for rows in (7455, 100_000)]


if __name__ == "__main__":
    show(measure())
