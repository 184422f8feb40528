"""Table 1: who the subjects are, overall and by group, as numbers and as a journal prints them."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from bezime.errors import InputError
from bezime.inference.description import Distribution, distribution, level_shares
from bezime.report.numbers import Format, decimals_for, fixed

SUBJECTS, OVERALL, VARIABLE = "subjects", "overall", "variable"
_STATISTICS = [name.replace("_", " ") for name in Distribution._fields]
_UNKNOWN = "–"

Row = tuple[str, str, Collection[float]]
"""The variable, the statistic, and its value in each column."""


def table_one(variables: pd.DataFrame, weights: np.ndarray, groups: pd.Categorical) -> pd.DataFrame:
    """Numbers, indexed by variable and statistic, with a column "overall" and one for each group.

    Categories and text are described by level, zeros and ones by the share of ones, and other numbers by their mean,
    standard deviation and quartiles. Each "n" counts subjects, and all else is weighted. Subjects of zero weight are
    left out. If all others have one weight, the quartiles are the usual interpolated ones.
    """
    weights, groups = np.asarray(weights, np.float64), pd.Categorical(groups)
    variables, codes, weights = variables[weights > 0], groups.codes[weights > 0], weights[weights > 0]
    if (codes < 0).any():
        raise InputError("Some subjects are in no group, so the groups would not add up. Give them one of their own.")
    members = [np.ones(len(codes), bool), *(codes == code for code in range(len(groups.categories)))]
    rows: list[Row] = [(SUBJECTS, "n", [chosen.sum() for chosen in members])]
    for name, column in variables.items():
        rows += _rows(_apart(str(name), [SUBJECTS], VARIABLE), column.infer_objects(), weights, members)
    names, statistics, cells = zip(*rows, strict=True)
    return pd.DataFrame(
        np.array(cells, np.float64),
        pd.MultiIndex.from_arrays([names, statistics], names=[VARIABLE, "statistic"]),
        [OVERALL, *(_apart(str(group), [OVERALL, VARIABLE], "group") for group in groups.categories)],
    )


def printed(table: pd.DataFrame) -> pd.DataFrame:
    """`table_one`'s result as text, such as "54.2 (12.1)" and "1,203 (48.9%)", after a column "variable"."""
    lines = []
    for name, rows in table.groupby(level=VARIABLE, sort=False):
        numbers = rows.droplevel(VARIABLE)
        groups = [numbers[group] for group in numbers]
        if "mean" in numbers.index:
            number = _number_format(numbers)
            lines.append([f"{name}, mean (SD)", *(_mean_cell(it, number) for it in groups)])
            lines.append([f"{name}, median [quartiles]", *(_median_cell(it, number) for it in groups)])
        elif "percent" in numbers.index:
            lines.append([f"{name}, n (%)", *map(_share_cell, groups)])
        else:
            lines.append([f"{name}, n", *(f"{it['n']:,.0f}" for it in groups)])
    return pd.DataFrame(lines, columns=[VARIABLE, *table.columns])


def _apart(label: str, taken: list[str], kind: str) -> str:
    """A user's label, told apart from the table's own."""
    return f"{label} ({kind})" if label in taken else label


def _rows(name: str, column: pd.Series, weights: np.ndarray, members: list[np.ndarray]) -> Iterator[Row]:
    values = column.to_numpy(np.float64, na_value=np.nan) if is_numeric_dtype(column) else None
    if column.isna().any() or (values is not None and np.isinf(values).any()):
        raise InputError(f"{name!r} has missing or infinite values, so it cannot be described. Fill them in.")
    if values is None:
        levels = pd.Categorical(column if isinstance(column.dtype, pd.CategoricalDtype) else column.map(str))
        levels = levels.remove_unused_categories()
        labels = {code: f"{name} = {level}" for code, level in enumerate(levels.categories)}
        yield from _level_rows(labels, levels.codes, weights, members)
    elif np.isin(values, (0, 1)).all():
        yield from _level_rows({1: name}, values.astype(int), weights, members)
    else:
        unweighted = bool((weights == weights[0]).all())
        by_group = [distribution(values[chosen], weights[chosen], interpolate=unweighted) for chosen in members]
        yield from ((name, *pair) for pair in zip(_STATISTICS, np.transpose(by_group), strict=True))


def _level_rows(
    labels: dict[int, str], codes: np.ndarray, weights: np.ndarray, members: list[np.ndarray]
) -> Iterator[Row]:
    """The rows of those levels whose codes have `labels`."""
    by_group = np.array([level_shares(codes[chosen], max(labels) + 1, weights[chosen]) for chosen in members])
    for code, label in labels.items():
        yield label, "n", by_group[:, 0, code]
        yield label, "percent", by_group[:, 1, code]


def _number_format(numbers: pd.DataFrame) -> Format:
    """One format for all of a variable's cells: two digits of its spread, and a decimal if that is under 100."""
    overall = numbers[OVERALL]
    # A wild value inflates the standard deviation, and would take the decimals from the quartiles.
    spreads = [it for it in (overall["sd"], overall["upper quartile"] - overall["lower quartile"]) if it > 0]
    spread = min(spreads, default=abs(overall["mean"]) or 1)
    printed = fixed(0 if spread >= 100 else max(decimals_for(spread, 2), 1))
    return lambda value: _UNKNOWN if np.isnan(value) else printed(value)


def _mean_cell(group: pd.Series, number: Format) -> str:
    return _UNKNOWN if np.isnan(group["mean"]) else f"{number(group['mean'])} ({number(group['sd'])})"


def _median_cell(group: pd.Series, number: Format) -> str:
    if np.isnan(group["median"]):
        return _UNKNOWN
    return f"{number(group['median'])} [{number(group['lower quartile'])}, {number(group['upper quartile'])}]"


def _share_cell(group: pd.Series) -> str:
    return _UNKNOWN if np.isnan(group["percent"]) else f"{group['n']:,.0f} ({group['percent']:.1f}%)"
