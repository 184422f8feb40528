"""The folder of results."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from bezime.api.result import Fit
from bezime.api.simulating import Simulated
from bezime.cli.console import tell
from bezime.errors import listed
from bezime.report.labelled import tidy
from bezime.report.tables import result_tables
from bezime.storage.atomic import staged
from bezime.storage.tables import write_csv


@contextmanager
def results_in(out: Path) -> Iterator[Path]:
    """Where to write. Opened before the work, so that a bad place is refused at once; filled only if all goes well."""
    with staged(out) as folder:
        yield folder
        names = sorted(file.name for file in folder.iterdir())
    tell("done", f"wrote {listed(names, 30)} in {out}")


def write_fit(fit: Fit, folder: Path) -> None:
    for name, table in result_tables(fit._analysis).items():
        write_csv(table, folder / f"{name}.csv")
    fit.save(folder / "fit.nc")
    figure = Figure(figsize=(7, 4), layout="constrained")
    fit.plot(figure.subplots())
    figure.savefig(folder / "beta.png", dpi=150)


def write_simulated(study: Simulated, folder: Path) -> None:
    counts = study.activity.counts.astype(int).rename(subject="id").stack(row=("id", "day"))
    write_csv(pd.DataFrame(counts.T.to_pandas()).reset_index(), folder / "steps.csv")
    write_csv(study.subjects, folder / "subjects.csv")
    write_csv(tidy(beta=study.beta()), folder / "true_beta.csv")
    truth = tidy(curve=study.curves, zero_inflation=study.zero_inflation)
    write_csv(truth.rename(columns={"subject": "id"}), folder / "true_curves.csv")
