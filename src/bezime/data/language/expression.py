"""What a formula may compute.

A saved fit holds its formula, so every term is checked against a closed language as soon as it is read: columns,
constants, the operators of `syntax.py` and the functions of `functions.py`.
"""

import ast
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import pandas as pd

from bezime.data.language.functions import CONTRASTS, FUNCTIONS, INSTEAD
from bezime.data.language.limits import MOST_CHARACTERS, MOST_NESTED_CALLS
from bezime.data.language.syntax import backticked, function_name, parse, refusal, source, spelling

_SWITCHES = frozenset({"center", "scale", "raw", "intercept", "labels", "include.lowest", "right", "ordered", "na.rm"})
_COMPUTE_FIRST = "Compute it as a column first."


@dataclass(frozen=True, eq=False)
class Expression:
    """A term, or an argument of one, as it was written and as a tree."""

    text: str
    tree: ast.expr

    @classmethod
    def parse(cls, text: str, wrappers: tuple[str, ...] = ()) -> Self:
        """The outermost call may also be one of the `wrappers`, such as Surv, which the caller takes apart."""
        if len(text) > MOST_CHARACTERS:
            raise refusal(text, f"passes the limit of {MOST_CHARACTERS:,} characters", _COMPUTE_FIRST)
        try:
            tree = settle_names(parse(text))
            # Only to test the nesting: spelling a tree takes more of Python's stack than evaluating it does.
            spelling(tree)
            _check(text, tree, wrappers)
        except RecursionError:
            raise refusal(text, "passes Python's limit on nesting", _COMPUTE_FIRST) from None
        return cls(text, tree)

    @classmethod
    def of_column(cls, name: str) -> Self:
        return cls(backticked(name), ast.Name(name))

    @property
    def name(self) -> str:
        """For messages and labels: the text, but a lone column without its backticks."""
        return self.tree.id if isinstance(self.tree, ast.Name) else self.text

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(columns_read(self.tree)))

    def arguments(self) -> tuple[list[Self], dict[str, Self]]:
        """A call's arguments: those without names, and those with."""
        assert isinstance(self.tree, ast.Call)
        unnamed = [self.parse(source(self.text, argument)) for argument in self.tree.args]
        return unnamed, {str(it.arg): self.parse(source(self.text, it.value)) for it in self.tree.keywords}


def columns_read(tree: ast.expr) -> list[str]:
    """The names of the columns that a tree reads, from left to right and with repeats."""
    return [node.id for node, _ in _nodes(tree) if isinstance(node, ast.Name)]


def is_logical(tree: ast.expr, table: pd.DataFrame) -> bool:
    """Whether R would give the tree the values TRUE and FALSE, although they may be held here as 1 and 0."""
    match tree:
        case ast.Name(id=column):
            return pd.api.types.infer_dtype(table[column].astype(object)) == "boolean"
        case ast.Constant(value=constant):
            return isinstance(constant, bool)
        case ast.Call(func=ast.Name(id="I"), args=[inner]):
            return is_logical(inner, table)
        case ast.Call(func=ast.Name(id="ifelse" | "np.where"), args=[_, yes, no]):
            return is_logical(yes, table) and is_logical(no, table)
        case ast.UnaryOp(op=ast.Not() | ast.Invert()) | ast.BinOp(op=ast.BitAnd() | ast.BitOr()) | ast.Compare():
            return True
    return function_name(tree) in ("as.logical", "xor")


def settle_names(tree: ast.expr) -> ast.expr:
    """Some names are not columns where no column makes sense: C(k, Sum), raw=T and c(0, Inf). Elsewhere they are."""
    for node, _ in _nodes(tree):
        if isinstance(node, ast.List):
            node.elts = [_as_infinity(item) for item in node.elts]
        if not isinstance(node, ast.Call):
            continue
        if function_name(node) == "c":
            node.args = [_as_infinity(item) for item in node.args]
        if function_name(node) == "C":
            node.args[1:] = [_as_contrast(item) for item in node.args[1:]]
        for option in node.keywords:
            if option.arg == "contrasts":
                option.value = _as_contrast(option.value)
            elif option.arg in _SWITCHES and isinstance(option.value, ast.Name) and option.value.id in ("T", "F"):
                option.value = ast.Constant(option.value.id == "T")
    return tree


def _as_infinity(node: ast.expr) -> ast.expr:
    match node:
        case ast.Name(id="Inf" | "np.inf"):
            return ast.Constant(math.inf)
        case ast.UnaryOp(op=ast.USub(), operand=ast.Name(id="Inf" | "np.inf")):
            return ast.Constant(-math.inf)
    return node


def _as_contrast(node: ast.expr) -> ast.expr:
    return ast.Call(node, [], []) if isinstance(node, ast.Name) and node.id in CONTRASTS else node


def _nodes(tree: ast.expr) -> Iterator[tuple[ast.AST, int]]:
    """Each node but the functions' names, with the number of calls that it is in or is."""
    pending: list[tuple[ast.AST, int]] = [(tree, 0)]
    while pending:
        node, depth = pending.pop()
        depth += isinstance(node, ast.Call)
        yield node, depth
        children = [*node.args, *node.keywords] if isinstance(node, ast.Call) else list(ast.iter_child_nodes(node))
        pending += [(child, depth) for child in reversed(children)]


def _check(text: str, tree: ast.expr, wrappers: tuple[str, ...]) -> None:
    for node, depth in _nodes(tree):
        if depth > MOST_NESTED_CALLS:
            raise refusal(text, f"nests transforms beyond the limit of {MOST_NESTED_CALLS}", _COMPUTE_FIRST)
        match node:
            case ast.Call(func=ast.Name(id=name), args=arguments) if name not in FUNCTIONS:
                if node is not tree or name not in wrappers:
                    first = spelling(arguments[0]) if arguments else "x"
                    raise refusal(text, f"is not allowed, as it calls {name}", _instead_of(name, first))
            case ast.UnaryOp(op=ast.Invert(), operand=operand) if not _is_comparison(operand):
                raise refusal(text, "is not allowed, at '~'", "Write ! for 'not', as in I(!smoker).")
            case ast.BinOp(left=left, op=ast.Add(), right=right) if _is_comparison(left) and _is_comparison(right):
                raise refusal(
                    text,
                    "adds two comparisons, which is their count in R but their logical or in Python",
                    "To count them, write 1*(a > 0) + 1*(b > 0). For either, write a > 0 | b > 0.",
                )


def _instead_of(name: str, first: str) -> str:
    if name in INSTEAD:
        return INSTEAD[name].format(first)
    if (bare := name.rpartition(".")[2]) in FUNCTIONS:
        return f"Write {FUNCTIONS[bare].usage.format(bare)}."
    return (
        "Terms may use functions such as I, log, sqrt, ifelse, factor, cut, scale, poly and ns. Compute anything else "
        "as a column first. A column's name with spaces or brackets goes between backticks."
    )


def _is_comparison(node: ast.expr) -> bool:
    match node:
        case ast.UnaryOp(op=ast.Invert(), operand=inner) | ast.Call(func=ast.Name(id="I"), args=[inner]):
            return _is_comparison(inner)
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr() | ast.Mult(), left=left, right=right):
            return _is_comparison(left) and _is_comparison(right)
    return isinstance(node, ast.Compare)
