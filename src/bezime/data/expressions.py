"""What a formula may compute.

formulaic evaluates a formula's terms as Python, and a saved fit holds its formula. So every term is first checked
against this small language: columns, constants, arithmetic, comparisons and the transforms listed here.
"""

import ast
import re
from dataclasses import dataclass
from typing import Self

from bezime.data.expression_syntax import function_name, parse, refusal, source, spelling
from bezime.data.formula_limits import MOST_CHARACTERS, MOST_NESTED_CALLS
from bezime.errors import InputError

_ELEMENTWISE = ("abs", "clip", "exp", "expm1", "log", "log10", "log1p", "log2", "maximum", "minimum", "sqrt", "square")
TRANSFORMS = frozenset(
    {"C", "I", "bs", "cc", "center", "cr", "cs", "exp", "log", "log10", "log2", "poly", "scale", "standardize"}
    | {"Diff", "Helmert", "Poly", "Sum", "Treatment"}
    | {f"contr.{name}" for name in ("SAS", "diff", "helmert", "poly", "sum", "treatment")}
    | {f"np.{name}" for name in (*_ELEMENTWISE, "cos", "sin", "where")}
)
CONTRASTS = frozenset(name for name in TRANSFORMS if name.startswith("contr.")) | {
    "Diff",
    "Helmert",
    "Poly",
    "Sum",
    "Treatment",
}
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr)
_INSTEAD = {
    "cluster": "Give the option clusters={0!r}.",
    "frailty": "There are no random effects. Give the option clusters={0!r}, or write strata({0}).",
    "offset": "Write {0} as a covariate, or subtract it from a numeric outcome, as in I(y - {0}).",
    "s": "Write a spline with a fixed number of columns, as in ns({0}, 4).",
    "tt": "Effects cannot change with time. Write {0} alone, or strata({0}) for categories with their own baselines.",
}


@dataclass(frozen=True)
class Expression:
    """A term, or an argument of one, as it was written and as a tree."""

    text: str
    tree: ast.expr

    @classmethod
    def parse(cls, text: str) -> Self:
        if len(text) > MOST_CHARACTERS:
            raise refusal(text, f"passes the limit of {MOST_CHARACTERS:,} characters", "Compute it as a column first.")
        try:
            expression = cls(text, parse(text))
            columns_in(spelling(expression.tree))
        except RecursionError:
            raise refusal(text, "passes Python's limit on nesting", "Compute it as a column first.") from None
        return expression

    @property
    def columns(self) -> list[str]:
        return (
            [self.tree.id] if isinstance(self.tree, ast.Name) else list(dict.fromkeys(columns_in(spelling(self.tree))))
        )

    def arguments(self) -> tuple[list[Self], dict[str, Self]]:
        """Of a call: those without names, and those with."""
        assert isinstance(self.tree, ast.Call)
        unnamed = [self.parse(source(self.text, argument)) for argument in self.tree.args]
        return unnamed, {str(it.arg): self.parse(source(self.text, it.value)) for it in self.tree.keywords}


def columns_in(expression: str) -> list[str]:
    """The columns that a term reads. Raises `InputError` if it does anything that is not allowed."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[name := f"quoted_column_{len(quoted)}"] = match[1]
        return name

    # A quote or a backslash between backticks could make formulaic split the text otherwise than we do.
    plain = re.sub(r"`([^`'\"\\]+)`", stand_in, expression)
    try:
        if "`" in plain or "\\" in plain:
            raise SyntaxError
        tree = ast.parse(plain.strip(), mode="eval").body
        _require_shallow(tree)
        names = _read(tree)
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError):
        raise InputError(
            f"The formula's term {expression!r} is not allowed. Terms may use columns, arithmetic, comparisons, and "
            "transforms such as C, I, log, center, scale, poly and bs. Compute anything else as a column first. "
            "A column's name with spaces or brackets goes between backticks."
        ) from None
    return [quoted.get(name, name) for name in names]


def _require_shallow(tree: ast.expr) -> None:
    """formulaic writes out the text of every call, so its work grows with the depth times the length."""
    pending: list[tuple[ast.AST, int]] = [(tree, 0)]
    while pending:
        node, depth = pending.pop()
        depth += isinstance(node, ast.Call)
        if depth > MOST_NESTED_CALLS:
            raise InputError(
                f"The formula nests transforms beyond the limit of {MOST_NESTED_CALLS}. Compute that as a column first."
            )
        pending += [(child, depth) for child in ast.iter_child_nodes(node)]


def _read(node: ast.expr) -> list[str]:
    match node:
        case ast.Attribute() if ast.unparse(node) == "np.pi":
            return []
        case ast.Name(id=name):
            return [name]
        case ast.Constant():
            return []
        case ast.UnaryOp(op=sign, operand=operand) if _is_logical(operand) or not isinstance(sign, ast.Invert):
            return _read(operand)
        case ast.BinOp(left=left, op=operator, right=right) if isinstance(operator, _OPERATORS):
            if isinstance(operator, ast.Add) and _is_logical(left) and _is_logical(right):
                raise InputError(
                    "Adding two comparisons gives their logical or. To count them, write 1*(a > 0) + 1*(b > 0)."
                )
            names = _read(left) + _read(right)
            repeats = any(isinstance(side, ast.List | ast.Tuple) or _is_text(side) for side in (left, right))
            # 9 ** 9 ** 9 and "a" * 10000000000 would never return.
            if not repeats and (names or not isinstance(operator, ast.Pow) or _is_small_power(left, right)):
                return names
        case ast.Compare(left=left, comparators=others):
            return [name for part in (left, *others) for name in _read(part)]
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [name for item in items for name in _read(item)]
        case ast.Call(args=[first, *_]) if (called := function_name(node)) in _INSTEAD:
            raise refusal(ast.unparse(node), "is not allowed", _INSTEAD[called].format(ast.unparse(first)))
        case ast.Call(func=function, args=[], keywords=[]) if ast.unparse(function) in CONTRASTS:
            return []
        case ast.Call(func=function, args=arguments, keywords=keywords) if ast.unparse(function) in TRANSFORMS:
            if all(keyword.arg and not keyword.arg.startswith("_") for keyword in keywords):
                first, *others = (*arguments, *(keyword.value for keyword in keywords))
                # Only here is Treatment a contrast; anywhere else it is a column.
                others = [part for part in others if ast.unparse(function) != "C" or ast.unparse(part) not in CONTRASTS]
                return [name for part in (first, *others) for name in _read(part)]
    raise ValueError


def _is_logical(node: ast.expr) -> bool:
    match node:
        case ast.UnaryOp(op=ast.Invert(), operand=inner) | ast.Call(func=ast.Name(id="I"), args=[inner]):
            return _is_logical(inner)
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr() | ast.Mult(), left=left, right=right):
            return _is_logical(left) and _is_logical(right)
    return isinstance(node, ast.Compare)


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str | bytes)


def _is_small_power(base: ast.expr, exponent: ast.expr) -> bool:
    return isinstance(base, ast.Constant) and abs(ast.literal_eval(exponent)) <= 100
