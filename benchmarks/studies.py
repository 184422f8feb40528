"""What the simulation studies share. Each keeps its finished runs, so that it resumes where it was stopped."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import HERE

RESULTS = Path(os.environ.get("BEZIME_RESULTS", HERE / "results"))
QUANTILES = (0.25, 0.5, 0.85)


def resumable(name, runs, one_run):
    """The rows that `one_run(seed)` returns, for each seed below `runs`."""
    RESULTS.mkdir(parents=True, exist_ok=True)
    path = RESULTS / f"{name}.jsonl"
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    lines = [line for line in lines if line.endswith("\n")]
    path.write_text("".join(lines))
    for seed in range(len(lines), runs):
        lines.append(json.dumps(one_run(seed)) + "\n")
        with path.open("a") as file:
            file.write(lines[-1])
    return pd.DataFrame([row for line in lines[:runs] for row in json.loads(line)])


def coverage_rows(bands, truth, /, **labels):
    """For each quantile, or for the mean, how the bands did against the true β."""
    truth, estimate, lower, upper = (np.atleast_2d(it) for it in (truth, bands.estimate, bands.lower, bands.upper))
    quantiles = bands.estimate["quantile"].values.tolist() if "quantile" in bands.estimate.dims else ["mean"]
    whole = (np.asarray(bands.simultaneous_lower) <= truth) & (truth <= np.asarray(bands.simultaneous_upper))
    return [
        labels
        | {
            "τ": quantile,
            "pointwise": float(((lower <= truth) & (truth <= upper))[index].mean()),
            "simultaneous": float(whole[index].all()),
            "width": float((upper - lower)[index].mean()),
            "MISE": float(((estimate - truth)[index] ** 2).mean()),
        }
        for index, quantile in enumerate(quantiles)
    ]


def coverage_table(rows, keys):
    """A line for each combination of `keys`, with the quantiles side by side."""
    lines = []
    for values, cell in rows.groupby(keys, sort=False):
        by_quantile = cell.groupby("τ")
        mean, error = (part(numeric_only=True) for part in (by_quantile.mean, by_quantile.sem))
        figures = {
            "data sets": by_quantile.size().iloc[0],
            "pointwise, %": side_by_side(100 * mean.pointwise, ".1f") + f" (± {100 * error.pointwise.max():.1f})",
            "simultaneous, %": side_by_side(100 * mean.simultaneous, ".0f"),
            "width": side_by_side(mean.width, ".2f"),
            "MISE": side_by_side(mean.MISE, ".4f"),
        }
        lines.append(dict(zip(keys, values, strict=True)) | figures)
    return markdown(pd.DataFrame(lines))


def rejection_table(rows):
    """For each case, how often each test rejected, in percent."""
    by_case = rows.groupby("case", sort=False)
    return markdown(
        pd.concat([by_case.size().rename("data sets"), (100 * by_case.mean()).round(1)], axis=1).reset_index()
    )


def side_by_side(values, style):
    return " / ".join(format(value, style) for value in values)


def markdown(table):
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)
