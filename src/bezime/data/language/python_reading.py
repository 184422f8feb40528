"""Terms as the first release read them: as Python.

Two things depend on it. A term that release took keeps the label that it gave, and a fit that it saved has
coefficients for the columns that Python's precedence and operators gave.
"""

import ast
import copy
import math
import operator
import re
import warnings
from collections.abc import Callable
from typing import Any, Self

from bezime.data.language.evaluation import Dialect
from bezime.data.language.expression import Expression, columns_read, settle_names
from bezime.data.language.functions import CONTRASTS
from bezime.data.language.operators import require_bounded
from bezime.data.language.syntax import QUOTED, function_name, refusal, spelling
from bezime.data.language.values import is_column, numbers, pointwise, uncoded

# The number of inputs of each NumPy function. NumPy takes one more positional argument for `out`, and writes to it.
_INPUTS = {
    **dict.fromkeys(("exp", "log", "log10", "log2"), 1),
    **{f"np.{name}": 1 for name in ("abs", "cos", "exp", "expm1", "log", "log10", "log1p", "log2", "sin")},
    **{"np.sqrt": 1, "np.square": 1, "np.maximum": 2, "np.minimum": 2, "np.clip": 3, "np.where": 3},
}
_FUNCTIONS = {*_INPUTS, *CONTRASTS, "C", "I", "bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize"}
_OPERATIONS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.USub: operator.neg,
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def python_label(text: str) -> str | None:
    """The text with Python's spacing and brackets, if the first release could read it."""
    tree = _python_tree(text, "`{}`".format)
    return None if tree is None else ast.unparse(tree)


class PythonReading(Dialect):
    """Of some terms of one formula."""

    def __init__(self, expressions: list[Expression]) -> None:
        self.operations = _OPERATIONS
        self.keys: dict[ast.expr, str] = {}
        self.overwritten: list[tuple[Expression, str]] = []
        self.trees = {expression: self._read(expression) for expression in expressions}

    def with_r_operators(self) -> Self:
        """The same trees and the same saved states, to find what the operators alone change."""
        twin = copy.copy(self)
        twin.operations = {}
        return twin

    def differences(self) -> list[str]:
        """The terms whose very structure is another in R."""
        return [it.text for it, tree in self.trees.items() if spelling(tree) != spelling(it.tree)]

    def could_differ(self) -> bool:
        """From R's reading, for any table: in structure, in an operator, or in where a state is kept."""
        nodes = (node for tree in self.trees.values() for node in ast.walk(tree))
        return (
            bool(self.differences())
            or any(isinstance(node, ast.UnaryOp | ast.BinOp | ast.Compare) for node in nodes)
            or any(key != spelling(call) for call, key in self.keys.items())
        )

    def require_reproducible(self) -> None:
        """Terms were computed in no fixed order, so one may have seen a column or what replaced it."""
        read = {column for tree in self.trees.values() for column in columns_read(tree)}
        for expression, column in self.overwritten:
            if column in read:
                fault = f"overwrote {column} when an earlier release made this fit"
                raise refusal(expression.text, fault, "Fit the model again.")

    def tree(self, expression: Expression) -> ast.expr:
        return self.trees[expression]

    def key(self, node: ast.expr) -> str:
        return self.keys.get(node) or super().key(node)

    def operate(self, sign: ast.AST, *operands: Any) -> Any:
        if type(sign) not in self.operations:
            return super().operate(sign, *operands)
        require_bounded(sign, operands)
        function = self.operations[type(sign)]
        if not any(map(is_column, operands)):
            # Python's own integers have no bound.
            is_bitwise = isinstance(sign, ast.BitAnd | ast.BitOr)
            return pointwise(function, *operands) if is_bitwise else super().operate(sign, *operands)
        if isinstance(sign, ast.Mult | ast.Pow):
            for operand in operands:
                numbers(operand)
        return pointwise(lambda *sides: function(*map(uncoded, sides)), *operands)

    def _read(self, expression: Expression) -> ast.expr:
        tree, named = _python_tree(expression.text, str), _python_tree(expression.text, _as_identifier)
        if tree is None or named is None:
            return expression.tree
        keys = {
            node: ast.unparse(twin)
            for node, twin in zip(ast.walk(tree), ast.walk(named), strict=True)
            if isinstance(node, ast.Call)
        }
        self.keys.update(keys.items())
        tree = settle_names(_OurNodes().visit(tree))
        for call in keys:
            inputs = _INPUTS.get(str(function_name(call)), len(call.args))
            outputs = [*call.args[inputs:], *(it.value for it in call.keywords if it.arg == "out")]
            self.overwritten += [(expression, name) for output in outputs for name in columns_read(output)]
            call.args, call.keywords = call.args[:inputs], [it for it in call.keywords if it.arg != "out"]
        return tree


class _OurNodes(ast.NodeTransformer):
    """Python's tree in the form that `syntax.parse` gives."""

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        return ast.Constant(math.pi) if ast.unparse(node) == "np.pi" else ast.Name(ast.unparse(node))

    def visit_Tuple(self, node: ast.Tuple) -> ast.expr:
        return ast.List([self.visit(item) for item in node.elts])


def _as_identifier(name: str) -> str:
    """As formulaic wrote a backticked name in the key of a transform's state."""
    return name if name.isidentifier() else re.sub(r"^(?=\d)|\W", "_", name)


def _python_tree(text: str, rename: Callable[[str], str]) -> ast.expr | None:
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if not match[0].startswith("`"):
            return match[0]
        quoted[name := f"quoted_column_{len(quoted)}"] = match[0][1:-1]
        return name

    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(re.sub(QUOTED, stand_in, text).strip(), mode="eval").body
    except (SyntaxError, ValueError):
        return None
    if not all(map(_was_allowed, ast.walk(tree))):
        return None
    # If a name has backticks anywhere in the text, every use of it is renamed.
    renamed = {name: rename(column) for alias, column in quoted.items() for name in (alias, column)}
    functions = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in renamed and node not in functions:
            node.id = renamed[node.id]
    return tree


def _was_allowed(node: ast.AST) -> bool:
    match node:
        case ast.Call(func=function):
            return ast.unparse(function) in _FUNCTIONS
        case ast.Attribute():
            return ast.unparse(node) in _FUNCTIONS or ast.unparse(node) == "np.pi"
        case ast.Compare(ops=signs):
            return len(signs) == 1
        case ast.Name(id=name):
            return name not in ("TRUE", "FALSE", "NULL")
    return not isinstance(node, ast.BitXor)
