"""The tables that `bezime fit` writes."""

import pandas as pd

from bezime.data.exclusions import exclusion_table
from bezime.regression.analysis import Analysis
from bezime.report.labelled import estimates, tidy, zero_inflation


def result_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    results, zeros = estimates(analysis.estimate), zero_inflation(analysis.estimate.correction)
    zero_table = pd.DataFrame(columns=["subject", "segment", "estimate"]) if zeros is None else tidy(estimate=zeros)
    return {
        "beta": tidy(estimate=results["beta"]),
        "theta": tidy(estimate=results["theta"]),
        "zero_inflation": zero_table.rename(columns={"subject": "id"}),
        "exclusions": exclusion_table(analysis.exclusions),
    }
