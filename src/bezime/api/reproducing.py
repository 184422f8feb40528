"""Rerun the paper's simulation tables."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from bezime._version import __version__
from bezime.devices import Device, using
from bezime.errors import counted, notify, one_or_several, require_whole
from bezime.progress import progress_bar
from bezime.report.figures.reproduction import paper_figures
from bezime.simulation.designs import ActivityDesign
from bezime.simulation.paper import TABLES, measure, need, paper_cells
from bezime.simulation.runs import Results, SimulatedRegression, Variant, run_design
from bezime.storage.atomic import replacing, staged, write_csv
from bezime.storage.ownership import keep_users_files


@dataclass(frozen=True)
class CellStore:
    folder: Path | None
    """None keeps nothing."""
    runs: int
    seed: int

    def get(self, design: ActivityDesign, variant: Variant) -> Results:
        """What has been run, if anything."""
        if self.folder is None or not (path := self.folder / self._name(design, variant)).exists():
            return {}
        try:
            with path.open("rb") as file, np.load(file) as saved:
                return dict(saved)
        except (BadZipFile, EOFError, ValueError):
            notify(f"{path} is damaged, so that part of the simulation is run again.")
            return {}

    def put(self, design: ActivityDesign, variant: Variant, results: Results) -> None:
        if self.folder is not None:
            with replacing(self.folder / self._name(design, variant)) as scratch:
                np.savez(scratch, allow_pickle=False, **results)

    def _name(self, design: ActivityDesign, variant: Variant) -> str:
        return "_".join(map(str, (design.name, *variant, self.runs, self.seed, __version__))) + ".npz"


Finished = dict[tuple[ActivityDesign, Variant], Results]


def reproduce(
    tables: int | Iterable[int] = TABLES,
    runs: int = 500,
    *,
    out: str | Path | None = None,
    seed: int = 0,
    device: Device = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Rerun the paper's simulation tables, and set each result beside the published value.

    Args:
        tables: The number of a table, from 1 to 12, or several. By default all, which is a long computation.
        runs: The number of simulated data sets for each cell of a table, at least 2. The paper has 500.
        out: A folder for the results. It gets a `table_N.csv` for each table, the figures of the mean β with Tables 3
            and 5, and each cell as it is finished, so that an interrupted call can resume. By default nothing is
            written.
        seed: The seed of the random numbers. The same seed gives the same result.
        device: Where to compute: "cpu", "gpu", "all", or one or more of `jax.devices()`. By default JAX chooses.
        progress: Whether to show a progress bar in a terminal or a notebook.

    Returns:
        A row for each cell, with its settings, the published value (`paper`), our `estimate`, its Monte Carlo
        `standard_error`, and the number of runs that were `unconverged`.

    Examples:
        >>> cells = bezime.reproduce(tables=2, runs=2)  # two runs, only to try it
        >>> cells[["paper", "estimate", "standard_error"]].shape
        (21, 3)
    """
    cells = paper_cells(one_or_several(tables))
    runs, seed = require_whole("runs", runs, 2), require_whole("seed", seed, 0)
    with using(device):
        finished = _run_cells(cells, runs, seed, None if out is None else Path(out).expanduser() / "cells", progress)

    rows = [(cell, finished[need(cell)[:2]]) for cell in cells.itertuples()]
    cells[["estimate", "standard_error"]] = [measure(cell, results) for cell, results in rows]
    cells["runs"], cells["unconverged"] = runs, [int((~results["converged"]).sum()) for _, results in rows]
    if affected := int((cells["unconverged"] > 0).sum()):
        notify(
            f"In {counted(affected, 'cell')} some runs did not converge. They are kept, and counted in `unconverged`."
        )
    if out is not None:
        with staged(Path(out).expanduser()) as folder:
            for number, table in cells.groupby("table"):
                write_csv(table, folder / f"table_{number}.csv")
            for name, figure in paper_figures(rows).items():
                figure.savefig(folder / f"{name}.png", dpi=110)
            keep_users_files(folder, folder.parent)
    return cells


def _run_cells(cells: pd.DataFrame, runs: int, seed: int, folder: Path | None, progress: bool) -> Finished:
    store = CellStore(folder, runs, seed)
    needed: dict[tuple[ActivityDesign, Variant], dict[SimulatedRegression, None]] = defaultdict(dict)
    for design, variant, regressions in map(need, cells.itertuples()):
        needed[design, variant] |= dict.fromkeys(regressions)
    finished = {key: store.get(*key) for key in needed}
    remaining: dict[ActivityDesign, dict] = defaultdict(dict)
    for (design, variant), wanted in needed.items():
        missing = [regression for regression in wanted if regression.name not in finished[design, variant]]
        if missing or not finished[design, variant]:
            remaining[design][variant] = missing

    with progress_bar(runs * len(remaining), "Data sets", progress) as bar:
        for design, work in remaining.items():
            for variant, results in run_design(design, work, runs, seed, bar.update).items():
                earlier = finished[design, variant]
                converged = results["converged"] & earlier.get("converged", True)
                finished[design, variant] = earlier | results | {"converged": converged}
                store.put(design, variant, finished[design, variant])
    return finished
