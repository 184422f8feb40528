"""Hold a finished `bezime reproduce` against the paper: `python -m benchmarks.reproduction DIR`"""

import sys
from pathlib import Path

import pandas as pd

from benchmarks.common import HERE
from benchmarks.studies import markdown

KEYS = ["table", "metric", "pattern", "pi0", "pi_delta", "n", "L", "method", "segments", "shrinkage"]
MAIN = ["curve_mise", "pi_mse", "beta_mise"]


def setting(cell):
    pattern = f"{cell.pi0:g} ± {cell.pi_delta:g}" if cell.pattern == "constant" else f"{cell.pattern}, {cell.pi0:g}"
    return f"{pattern}, n = {cell.n}, L = {cell.L}, M = {cell.segments:g}"


def main(folder):
    cells = pd.concat(pd.read_csv(Path(folder) / f"table_{number}.csv") for number in range(1, 13))
    cells["ratio"] = cells.estimate / cells.paper
    cells["near"] = (cells.ratio - 1).abs() <= 0.25
    independent = pd.read_csv(HERE.parent / "tests" / "golden" / "independent.csv")[[*KEYS, "independent"]]
    ours = cells.merge(independent, on=KEYS, validate="many_to_one")
    apart = ours.estimate / ours.independent
    print(f"{ours.near.sum()} of {len(ours)} BE-ZIME cells are within 25% of the paper's.")
    print(f"Over the independent values: {apart.min():.2f} to {apart.max():.2f}, median {apart.median():.2f}.")
    print(
        f"Cells with unconverged runs: {cells[cells.unconverged > 0].groupby('method').unconverged.max().to_dict()}\n"
    )

    def described(group):
        ratios = group.ratio[group.paper > 0]
        return f"{ratios.median():.2f} ({group.near.sum()}/{len(group)})"

    table = (
        cells[cells.metric.isin(MAIN)].groupby(["table", "metric", "method"]).apply(described).unstack(fill_value="")
    )
    print(markdown(table[cells.method.unique()].reset_index()), end="\n\n")

    far = ours[~ours.near]
    figures = {name: far[name].map("{:.3g}".format) for name in ("paper", "estimate", "standard_error", "independent")}
    print(
        markdown(pd.DataFrame({"table": far.table, "setting": list(map(setting, far.itertuples()))} | figures)),
        end="\n\n",
    )

    first = cells.query("table == 1 and method not in ('be-zime', 'p-zipmm')").ratio
    print(f"Table 1, the competitors but P-ZIPMM: {first.min():.3f} to {first.max():.3f} times the paper's.\n")
    gains = cells.query("table in (7, 8)").groupby(["table", "method"], sort=False)[["estimate", "paper"]].mean()
    shown = gains.apply(lambda row: f"{row.estimate:.1f} ({row.paper:.1f})", axis=1).unstack(sort=False)
    print(markdown(shown.reset_index()))


if __name__ == "__main__":
    main(sys.argv[1])
