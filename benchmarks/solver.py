"""The quantile solver against quantreg and statsmodels, with 15 columns. Needs R with quantreg."""

import tempfile
from functools import partial

import numpy as np
from statsmodels.regression.quantile_regression import QuantReg

from benchmarks.common import rscript, show, warm_seconds
from bezime.outcomes.quantile import Quantile
from bezime.terms.design import Design
from bezime.terms.term import COVARIATES, Given

COLUMNS, QUANTILE = 15, 0.85


def ours(design, outcome):
    return (
        Quantile((QUANTILE,)).fit(Design((Given(COVARIATES, design),)), outcome, np.ones(len(outcome))).coefficients[0]
    )


def preprocessed(design, outcome):
    """Portnoy and Koenker's idea, as in quantreg's pfn: rows far from a subsample's fit are pooled into two."""
    size = round((COLUMNS * len(outcome)) ** (2 / 3))
    residuals = outcome - design @ ours(design[:size], outcome[:size])
    low, high = np.quantile(residuals, np.clip(QUANTILE + np.array([-0.4, 0.4]) * size / len(outcome), 0, 1))
    rows, below, above = np.column_stack([outcome, design]), residuals < low, residuals > high
    while True:
        reduced = np.vstack([rows[~(below | above)], below @ rows, above @ rows])
        coefficients = ours(reduced[:, 1:], reduced[:, 0])
        residuals = outcome - design @ coefficients
        if not (wrong := below & (residuals > 0) | above & (residuals < 0)).any():
            return coefficients
        below, above = below & ~wrong, above & ~wrong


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
    for solver, tolerance in ((ours, 1e-8), (preprocessed, 1e-8), (statsmodels, 1e-5)):
        residuals = outcome - design @ solver(design, outcome)
        np.testing.assert_allclose(np.mean(residuals * (QUANTILE - (residuals < 0))), best, rtol=tolerance)
        times[solver] = warm_seconds(partial(solver, design, outcome), 3 if solver is statsmodels else 7)
    own = times[ours]
    return (
        f"One quantile, {rows:,} rows",
        f"{1000 * own:.0f} ms: {fn / own:.1f} times as fast as quantreg's `fn`, {pfn / own:.1f} times `pfn`, "
        f"{times[statsmodels] / own:.0f} times statsmodels; {1000 * times[preprocessed]:.0f} ms with preprocessing",
    )


def measure():
    return [compare(rows) for rows in (7455, 100_000)]


if __name__ == "__main__":
    show(measure())
