"""Rerun the paper's simulation tables."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from bezime.devices import Device, using
from bezime.errors import counted, notify, one_or_several, require_whole
from bezime.progress import progress_bar
from bezime.report.reproduction import paper_figures
from bezime.simulation.designs import ActivityDesign
from bezime.simulation.paper import TABLES, measure, need, paper_cells
from bezime.simulation.runs import Regression, Results, Variant, run_design
from bezime.storage.atomic import staged
from bezime.storage.cells import CellStore
from bezime.storage.tables import write_csv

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
    """Rerun tables of the paper, and return each cell beside the paper's value, with its Monte Carlo error.

    Args:
        tables: One or several of 1 to 12.
        runs: The number of data sets for each cell. The paper has 500.
        out: A folder for `table_N.csv`, the figures of mean β (from Tables 3 and 5), and the finished cells, from
            which an interrupted study resumes.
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
    return cells


def _run_cells(cells: pd.DataFrame, runs: int, seed: int, folder: Path | None, progress: bool) -> Finished:
    store = CellStore(folder, runs, seed)
    needed: dict[tuple[ActivityDesign, Variant], dict[Regression, None]] = defaultdict(dict)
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
