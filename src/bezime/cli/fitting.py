"""`bezime fit`."""

from bezime.cli.fit_checks import check_options
from bezime.cli.fit_options import FitOptions


def fit(options: FitOptions) -> None:
    """Relate activity to an outcome, and write a report and tables.

    Open report.html in the results first. study.toml there repeats the run. The defaults are the paper's method; for
    real data, add --screen --method pooled --zeros valid.

    \b
    Examples:
      bezime fit steps.csv subjects.csv --formula "bmi ~ age" --out results \\
          --screen --method pooled --zeros valid
      bezime fit --config results/study.toml --by sex --out by-sex
    """
    check_options(options)
    from bezime.cli.analysing import run

    run(options)
