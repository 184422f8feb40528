"""The commands that need no data."""

from pathlib import Path

import bezime
from bezime.cli import options


def demo(out: options.Out = Path("demo")) -> None:
    """Fit a simulated study, and leave its results to look at."""
    from bezime.cli.outputs import results_in, write_fit

    with results_in(out) as folder:
        study = bezime.simulate(400, n_times=720, start="08:00", spread=0.2, beta_heterogeneity=1)
        result = bezime.fit(study.formula, study.subjects, study.activity, (0.25, 0.5, 0.85))
        write_fit(result, folder)
    print(result.summary())
