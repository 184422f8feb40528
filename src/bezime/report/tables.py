"""A fit's tables, as its methods return them and as `bezime fit` writes them."""

from typing import cast

import numpy as np
import pandas as pd

from bezime.data.exclusions import exclusion_table
from bezime.inference.analysis import Analysis
from bezime.inference.intervals import Spread
from bezime.inference.validation import Validation
from bezime.outcomes.outcome import Axis, Outcome
from bezime.report.effects import effect_table
from bezime.report.labelled import beta_table, target_index, theta_table, tidy, zero_inflation


def result_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    spread, axis = analysis.spread, analysis.regression.outcome.axis
    zeros = zero_inflation(analysis.regression.correction)
    zero_table = pd.DataFrame(columns=["subject", "segment", "estimate"]) if zeros is None else tidy(estimate=zeros)
    tables = {
        "beta": beta_table(spread),
        "theta": theta_table(spread),
        "effects": effect_table(spread),
        "zero_inflation": zero_table.rename(columns={"subject": "id"}),
        "exclusions": exclusion_table(analysis.exclusions),
    }
    if analysis.tests:
        tables["tests"] = significance_table(analysis)
    if spread.has_bands and axis is not None and len(axis.values) > 1:
        tables["differences"] = difference_table(spread)
    return tables


def significance_table(analysis: Analysis) -> pd.DataFrame:
    outcome = analysis.regression.outcome
    rows = [(test.statistic, test.p_value, test.replicates, test.seed) for test in analysis.tests]
    table = pd.DataFrame(rows, columns=["statistic", "p_value", "replicates", "seed"])
    if outcome.axis is not None:
        default = outcome.under_test(None).target
        table.insert(0, outcome.axis.name, [default if test.at is None else test.at for test in analysis.tests])
    return table


def validation_table(validation: Validation, outcome: Outcome) -> pd.DataFrame:
    return pd.DataFrame(validation._asdict(), target_index(outcome, pd.Index([outcome.target], name="outcome")))


def difference_table(spread: Spread) -> pd.DataFrame:
    """β for each target less β for each earlier one. The outcome must have an axis."""
    axis = cast(Axis, spread.regression.outcome.axis)
    lower, upper = np.triu_indices(len(axis.values), 1)
    rows, times = np.eye(len(axis.values)), spread.regression.correction.plan.clock.labels
    band = spread.beta(over_targets=rows[upper] - rows[lower])
    keys = {axis.name: axis.values[upper].repeat(len(times)), "baseline": axis.values[lower].repeat(len(times))}
    return pd.DataFrame(
        keys | {"time": np.tile(times, len(upper))} | {name: part.ravel() for name, part in band._asdict().items()}
    )
