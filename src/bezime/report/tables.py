"""The tables that `bezime fit` writes."""

import numpy as np
import pandas as pd

from bezime.data.exclusions import exclusion_table
from bezime.regression.analysis import Analysis
from bezime.regression.significance import Significance
from bezime.report.effects import ask, effect_table
from bezime.report.labelled import beta_table, theta_table, tidy, zero_inflation


def result_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    estimate, spread = analysis.estimate, analysis.spread
    quantiles, correction, zeros = estimate.quantiles, estimate.correction, zero_inflation(estimate.correction)
    zero_table = pd.DataFrame(columns=["subject", "segment", "estimate"]) if zeros is None else tidy(estimate=zeros)
    tables = {
        "beta": beta_table(spread, quantiles, correction),
        "theta": theta_table(spread, quantiles, estimate.study),
        "effects": effect_table(ask(correction, None, None), spread, quantiles, estimate.study.model.outcome_name),
        "zero_inflation": zero_table.rename(columns={"subject": "id"}),
        "exclusions": exclusion_table(analysis.exclusions),
    }
    if analysis.tests:
        tables["tests"] = significance_table(analysis.tests)
    if analysis.bootstrap is not None and len(quantiles) > 1:
        tables["differences"] = _differences(analysis)
    return tables


def significance_table(tests: tuple[Significance, ...]) -> pd.DataFrame:
    table = pd.DataFrame(list(tests), columns=Significance._fields)
    return table.assign(quantile=["mean" if test.quantile is None else test.quantile for test in tests])


def _differences(analysis: Analysis) -> pd.DataFrame:
    """β at each quantile less β at each lower one."""
    quantiles, correction = analysis.estimate.quantiles, analysis.estimate.correction
    lower, upper = np.triu_indices(len(quantiles), 1)
    rows = np.eye(len(quantiles))
    band = analysis.spread.beta(over_quantiles=rows[upper] - rows[lower])
    times = correction.plan.clock.labels
    keys = {"quantile": quantiles[upper].repeat(len(times)), "baseline": quantiles[lower].repeat(len(times))}
    return pd.DataFrame(
        keys | {"time": np.tile(times, len(upper))} | {name: part.ravel() for name, part in band._asdict().items()}
    )
