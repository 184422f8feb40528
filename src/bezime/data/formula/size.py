"""How many columns one side of a formula will give, counted before any of them is built."""

from collections.abc import Mapping
from copy import deepcopy
from itertools import combinations
from math import prod
from typing import Any, NamedTuple

import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor

from bezime.data.formula.calls import expressions_in
from bezime.data.formula.matrix import logical_factors
from bezime.data.formula.trial import Categories, PlaceholderColumns, Trial
from bezime.data.language.evaluation import AS_IN_R, Dialect
from bezime.data.language.limits import MOST_BARE_CATEGORIES, MOST_COLUMNS
from bezime.errors import InputError, listed


class Size(NamedTuple):
    columns: int
    """Counting stops at the first term that passes the limit."""
    categories: dict[str, int]
    """The number of levels of each categorical factor."""

    def require_within_limit(self, subjects: int | None = None) -> None:
        """Given the `subjects` who are to be fitted, the message says if they would be too few in any case."""
        if self.columns <= MOST_COLUMNS:
            return
        crowded = [f"{name} has {levels:,} categories" for name, levels in self.categories.items() if levels > 9]
        too_few = subjects is not None and self.columns >= subjects
        raise InputError(
            (f"{self.columns:,} coefficients need more than {subjects:,} subjects. " if too_few else "")
            + f"The formula gives at least {self.columns:,} columns{f' ({listed(crowded)})' if crowded else ''}, and "
            f"the limit is {MOST_COLUMNS:,}. Merge categories, or use fewer covariates, interactions or knots."
        )


def measure(
    side: SimpleFormula,
    data: pd.DataFrame,
    levels: Mapping[str, list[Any]],
    states: dict[str, Any],
    reading: Dialect = AS_IN_R,
) -> Size:
    """`levels` and `states` are what a fit learnt, and are empty before there is one."""
    trial = Trial(data, deepcopy(states), learning=True, reading=reading)
    shapes = {label: trial.shape(expression, levels.get(label)) for label, expression in expressions_in(side).items()}
    shapes |= dict.fromkeys(logical_factors(states), PlaceholderColumns(2, spans_intercept=True))
    categories = {name: shape.levels for name, shape in shapes.items() if isinstance(shape, Categories)}
    return Size(_count_columns(side, shapes), categories)


def _count_columns(side: SimpleFormula, shapes: Mapping[str, PlaceholderColumns | Categories]) -> int:
    """A term spans the product of its numeric factors with each subset of its categorical ones, less their references.

    So a:b has the parts 1, a, b and a:b, of which formulaic keeps those that no earlier term had.
    """
    widths, has_reference = {}, {}
    for name, shape in shapes.items():
        drops_column = isinstance(shape, PlaceholderColumns) and shape.spans_intercept
        has_reference[name] = drops_column or isinstance(shape, Categories)
        # A factor without columns must not hide the size of the others, which are built all the same.
        widths[name] = max(shape.columns - drops_column, 1)

    columns = 0
    spanned: set[frozenset[str]] = set()
    for term in side:
        names = {factor.expr for factor in term.factors if factor.eval_method is not Factor.EvalMethod.LITERAL}
        optional = [name for name in names if has_reference[name]]
        subsets = (subset for size in range(len(optional) + 1) for subset in combinations(optional, size))
        parts = {frozenset(names.difference(subset)) for subset in subsets} - spanned
        spanned |= parts
        columns += sum(prod(widths[name] for name in part) for part in parts)
        if columns > MOST_COLUMNS:
            break
        if len(parts) > 2**MOST_BARE_CATEGORIES:
            raise InputError(
                f"The formula joins {len(optional)} categorical variables without their lower-order terms, and the "
                f"limit is {MOST_BARE_CATEGORIES}. Join them with * instead of a colon, or combine them in one column."
            )
    return columns
