"""Every function that a term may call, and what to write for some that it may not."""

import inspect
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, Literal, NamedTuple

import numpy as np
from formulaic.transforms import TRANSFORMS
from formulaic.transforms import scale as formulaic_scale

from bezime.data.language import dates, elementwise, factors, splines, values
from bezime.data.language.elementwise import extreme, of_floats
from bezime.data.language.values import State, TermError, as_column, flag, floats, is_column, pointwise, require_flat

CONTRASTS = (
    *("Diff", "Helmert", "Poly", "Sum", "Treatment"),
    *(f"contr.{name}" for name in ("SAS", "diff", "helmert", "poly", "sum", "treatment")),
)
# NumPy's options, with the values at which they change nothing.
_IDLE_OPTIONS = {"out": (None,), "where": (True,), "dtype": (None, "float", "float64", "double", "f8", "d")}


def _kept(function: Callable[[np.ndarray], Any]) -> Callable[..., Any]:
    """A summary of the fitted subjects. It is kept, so that new subjects are measured by it too."""

    def learnt(state: State, x: Any, *, na_rm: Any = False) -> Any:
        if not state:
            values = floats(x).ravel()
            values = values[~np.isnan(values)] if flag("na.rm", na_rm) else values
            state["value"] = np.asarray(function(values)).tolist()
        require_flat(state["value"])
        return pointwise(floats, state["value"])

    return learnt


def _quantile(state: State, x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), *, na_rm: Any = False) -> Any:
    if is_column(probs):
        raise TermError("needs numbers for its probabilities", "Write quantile(x, c(0.25, 0.75)).")
    require_flat(probs)
    return _kept(lambda values: np.quantile(values, floats(probs)))(state, x, na_rm=na_rm)


def _scale(state: State, x: Any, center: Any = True, scale: Any = True, ddof: Any = 1) -> Any:
    if not is_column(x):
        return formulaic_scale(x, center, scale, ddof, _state=state)
    if any(not is_column(option) and np.size(option) != 1 for option in (center, scale)) or np.ndim(ddof):
        raise TermError("has several centres or scales for one column", "Write scale(x, center=50, scale=10).")
    # A centre or a scale that is itself a column is each subject's own, and so is not kept.
    values = floats(x)
    if is_column(center):
        values, center = values - floats(center), False
    if is_column(scale):
        return as_column(formulaic_scale(values, center, False, ddof, _state=state) / floats(scale))
    return as_column(formulaic_scale(values, center, scale, ddof, _state=state))


def _centre(state: State, x: Any) -> Any:
    return _scale(state, x, scale=False)


def _standardise(state: State, x: Any, center: Any = True, rescale: Any = True, ddof: Any = 0) -> Any:
    return _scale(state, x, center, rescale, ddof)


class Function(NamedTuple):
    compute: Callable[..., Any]
    usage: str
    """What to write, for a call with the wrong arguments. {} stands for the function's name."""
    kind: Literal["elementwise", "scaling", "learning", "basis", "other"] = "elementwise"
    """The first two can take a spline or a polynomial, and a basis gives one."""

    @property
    def learns(self) -> bool:
        """Whether `compute` takes a `State` before the call's own arguments."""
        return self.kind in ("scaling", "learning", "basis")


def bind(name: str, state: State, arguments: list[Any], keywords: dict[str, Any]) -> inspect.BoundArguments:
    """A call's arguments, matched to the parameters of the function's `compute`."""
    function, options = FUNCTIONS[name], {}
    for option, value in keywords.items():
        if name.startswith("np.") and any(value is it or str(value) == it for it in _IDLE_OPTIONS.get(option, ())):
            continue
        if option == ("from" if name == "seq" else "data"):
            arguments = [value, *arguments]
        else:
            options[option.replace(".", "_").replace("Boundary", "boundary")] = value
    try:
        call = inspect.signature(function.compute).bind(*[state] * function.learns, *arguments, **options)
    except TypeError:
        raise TermError(
            f"gives {name} arguments that it does not take", f"Write {function.usage.format(name)}."
        ) from None
    call.apply_defaults()
    return call


def _contrast(name: str) -> Function:
    return Function(attrgetter(name)(SimpleNamespace(**TRANSFORMS)), "C(k, {}) or C(k, Treatment('b'))", "other")


def _summary(function: Callable[[np.ndarray], Any], usage: str = "{}(x)") -> Function:
    return Function(_kept(function), usage, "learning")


def _interquartile_range(values: np.ndarray) -> float:
    return np.ptp(np.quantile(values, [0.25, 0.75]))


_IN_BOTH = ("cos", "exp", "expm1", "log10", "log1p", "log2", "sin", "sqrt")
_ONLY_R = {"tan": np.tan, "floor": np.floor, "ceiling": np.ceil, "trunc": np.trunc, "sign": np.sign}

FUNCTIONS: dict[str, Function] = {
    "I": Function(lambda x: x, "I(x)", "other"),
    **{prefix + it: Function(of_floats(getattr(np, it)), "{}(x)") for it in _IN_BOTH for prefix in ("", "np.")},
    **{name: Function(of_floats(function), "{}(x)") for name, function in _ONLY_R.items()},
    **dict.fromkeys(("abs", "np.abs"), Function(elementwise.absolute, "{}(x)")),
    **dict.fromkeys(("pmin", "np.minimum"), Function(extreme(np.minimum, np.fmin), "{}(a, b)")),
    **dict.fromkeys(("pmax", "np.maximum"), Function(extreme(np.maximum, np.fmax), "{}(a, b)")),
    **dict.fromkeys(("ifelse", "np.where"), Function(elementwise.if_else, "{}(test, yes, no)")),
    "log": Function(elementwise.logarithm, "log(x) or log(x, base)"),
    "np.log": Function(of_floats(np.log), "np.log(x), or log(x, base) for another base"),
    "np.square": Function(elementwise.square, "np.square(x)"),
    "np.clip": Function(elementwise.clip, "np.clip(x, lowest, highest)"),
    "round": Function(elementwise.rounded, "round(x, digits)"),
    "xor": Function(elementwise.exclusive_or, "xor(a, b)"),
    **dict.fromkeys(("as.numeric", "as.double"), Function(elementwise.as_numeric, "{}(x)")),
    "as.integer": Function(elementwise.as_integer, "{}(x)"),
    "as.logical": Function(elementwise.as_logical, "{}(x)"),
    "as.character": Function(elementwise.as_character, "{}(x)", "other"),
    "as.Date": Function(dates.as_date, "as.Date(k) or as.Date(k, '%d/%m/%Y')", "learning"),
    "difftime": Function(dates.difference, "difftime(end, start, units='days')", "learning"),
    "c": Function(values.combine, "c(1, 2, 3), without names", "other"),
    **dict.fromkeys(("seq", ":"), Function(values.sequence, "seq(from, to, by)", "other")),
    "center": Function(_centre, "center(x), or I(x - 50) for a centre of your own", "scaling"),
    "scale": Function(_scale, "scale(x, center=TRUE, scale=TRUE)", "scaling"),
    "standardize": Function(_standardise, "standardize(x)", "scaling"),
    "mean": _summary(np.mean, "mean(x), or I((a + b) / 2) for each subject's own"),
    "median": _summary(np.median),
    "sd": _summary(partial(np.std, ddof=1)),
    "var": _summary(partial(np.var, ddof=1)),
    "IQR": _summary(_interquartile_range),
    "min": _summary(np.min, "min(x) for the least of all subjects, or pmin(a, b) for each subject's own"),
    "max": _summary(np.max, "max(x) for the greatest of all subjects, or pmax(a, b) for each subject's own"),
    "range": _summary(lambda values: [values.min(), values.max()]),
    "quantile": Function(_quantile, "quantile(x, c(0.25, 0.75))", "learning"),
    "C": Function(factors.coded, "C(k), C(k, contr.sum) or C(k, levels=c('b', 'a'))", "other"),
    **{name: _contrast(name) for name in CONTRASTS},
    **dict.fromkeys(("factor", "as.factor"), Function(factors.factor, "factor(k, levels, labels)", "learning")),
    "relevel": Function(factors.relevel, "relevel(factor(k), ref='b')", "learning"),
    "cut": Function(factors.cut, "cut(x, breaks, labels, include.lowest, right, dig.lab)", "learning"),
    "poly": Function(splines.polynomial, "poly(x, 2) or poly(x, 2, raw=TRUE), of one column at a time", "basis"),
    "bs": Function(splines.b_spline, "bs(x, df, knots, degree, intercept, Boundary.knots)", "basis"),
    "ns": Function(splines.natural_spline, "ns(x, df, knots, intercept, Boundary.knots)", "basis"),
    **dict.fromkeys(("cr", "cs"), Function(splines.regression_spline(is_cyclic=False), "{}(x, df=4)", "basis")),
    "cc": Function(splines.regression_spline(is_cyclic=True), "cc(x, df=4)", "basis"),
}

# {0} stands for the call's first argument.
INSTEAD = {
    "cluster": "Give the option clusters={0!r}.",
    "frailty": "There are no random effects. Give the option clusters={0!r}, or write strata({0}).",
    "offset": "Write {0} as a covariate, or subtract it from a numeric outcome, as in I(y - {0}).",
    "tt": "Effects cannot change with time. Write {0} alone, or strata({0}) for categories with their own baselines.",
    "strata": "Write it as a term of its own, as in 'Surv(months, died) ~ age + strata({0})'.",
    "Surv": "It must be the whole left side, as in 'Surv(months, died) ~ age'.",
    **dict.fromkeys(
        ("s", "te", "ti", "lo", "pspline", "rcs", "nsk"),
        "Write a spline with a fixed number of columns, as in ns({0}, 4).",
    ),
    **dict.fromkeys(("ordered", "as.ordered"), "Write C({0}, contr.poly) for R's coding of one, or factor({0})."),
    **dict.fromkeys(("interaction", "paste", "paste0"), "Join categories with a colon, as in factor({0}):factor(b)."),
    **dict.fromkeys(("is.na", "complete.cases"), "Subjects with a missing value are left out. Fill in {0} first."),
    **dict.fromkeys(("cbind", "polym"), "Write each column as a term of its own, and fit one outcome at a time."),
    **dict.fromkeys(("droplevels", "as.vector"), "Write {0} alone."),
    **dict.fromkeys(("if_else", "case_when"), "Write ifelse(test, yes, no)."),
    **dict.fromkeys(("np.power", "np.float_power", "pow"), "Write a power as in I({0}^2)."),
    **dict.fromkeys(("np.min", "np.fmin"), "Write pmin({0}, b) for each subject's own, or min({0})."),
    **dict.fromkeys(("np.max", "np.fmax"), "Write pmax({0}, b) for each subject's own, or max({0})."),
    "between": "Write two comparisons, as in I({0} >= 1 & {0} <= 2).",
    "ntile": "Write cut({0}, quantile({0}, 0:4 / 4), include.lowest=TRUE).",
    "ln": "Write log({0}).",
}
