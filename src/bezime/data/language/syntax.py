"""The text of an expression, such as `age >= 40 & sex == 'F'`, read into a tree with R's precedence.

The tree is made of Python's `ast` nodes but is never compiled. A `Name` holds any column's name, or a function's with
its dots. Python's spellings `**`, `%`, `//`, `~`, `True`, `None` and `[1, 2]` are read too.
"""

import ast
import copy
import keyword
import math
import re
from typing import NamedTuple

from bezime.errors import InputError

QUOTED = r"""`[^`]+`|'[^'\\]*'|"[^"\\]*\""""
NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>0[xX][\da-fA-F]+|(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?)
        |(?:(?:base|stats|splines|survival)::)?(?P<name>{NAME})
        |(?P<quoted>{QUOTED})
        |(?P<sign>%(?:in|nin|notin|like|between|/|\*|)%|\*\*|//|&&|\|\||[<>=!]=|\S)
    )""",
    re.VERBOSE,
)
_CONSTANTS = {"TRUE": True, "FALSE": False, "NULL": None, "True": True, "False": False, "None": None, "np.pi": math.pi}

# From the loosest to the tightest, as in R's help page "Syntax".
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _PERCENT, _RANGE, _SIGN, _POWER = range(1, 11)
_PREFIX = {"!": (_NOT, ast.Not), "-": (_SIGN, ast.USub), "+": (_SIGN, ast.UAdd), "~": (_SIGN, ast.Invert)}
_INFIX: dict[str, tuple[int, ast.operator | ast.cmpop | None]] = {
    "|": (_OR, ast.BitOr()),
    "&": (_AND, ast.BitAnd()),
    "==": (_COMPARISON, ast.Eq()),
    "!=": (_COMPARISON, ast.NotEq()),
    "<": (_COMPARISON, ast.Lt()),
    "<=": (_COMPARISON, ast.LtE()),
    ">": (_COMPARISON, ast.Gt()),
    ">=": (_COMPARISON, ast.GtE()),
    "+": (_SUM, ast.Add()),
    "-": (_SUM, ast.Sub()),
    "*": (_PRODUCT, ast.Mult()),
    "/": (_PRODUCT, ast.Div()),
    "%": (_PRODUCT, ast.Mod()),
    "//": (_PRODUCT, ast.FloorDiv()),
    "%%": (_PERCENT, ast.Mod()),
    "%/%": (_PERCENT, ast.FloorDiv()),
    "%in%": (_PERCENT, ast.In()),
    ":": (_RANGE, None),
    "^": (_POWER, ast.Pow()),
    "**": (_POWER, ast.Pow()),
}
_INSTEAD = {
    **dict.fromkeys(("&&", "and"), "Write & for 'and', as in a > 0 & b == 1."),
    **dict.fromkeys(("||", "or"), "Write | for 'or', as in a > 0 | b == 1."),
    **dict.fromkeys(("not", "%nin%", "%notin%"), "Write ! for 'not', as in !(k %in% c(1, 2))."),
    **dict.fromkeys(("=", "is"), "Write == to compare, as in k == 2."),
    **dict.fromkeys(("in", "%like%"), "Write %in%, as in k %in% c(1, 2)."),
    "%between%": "Write two comparisons, as in x >= 1 & x <= 2.",
    "if": "Write ifelse(test, yes, no).",
    "$": "Write the column's name alone, without its table's.",
}
_LANGUAGE = (
    "Terms may use columns, arithmetic, comparisons, and transforms such as C, I, log, center, scale, poly and ns. "
    "Compute anything else as a column first. A column's name with spaces or brackets goes between backticks."
)


def parse(text: str) -> ast.expr:
    return _Parser(text).whole()


def source(text: str, node: ast.expr) -> str:
    """The part of `text` that an argument of a call was read from."""
    return text[node.col_offset : node.end_col_offset].strip()


def spelling(tree: ast.expr) -> str:
    """One text for all the ways to write the same tree."""
    return ast.unparse(_Backticks().visit(tree))


def backticked(column: str) -> str:
    """The column's name as a formula must give it."""
    is_plain = column.isidentifier() and not keyword.iskeyword(column) and column not in _CONSTANTS
    return column if is_plain else f"`{column}`"


def function_name(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def refusal(text: str, fault: str, remedy: str = _LANGUAGE) -> InputError:
    shown = text if len(text) <= 80 else f"{text[:79]}…"
    return InputError(f"The term {shown!r} {fault}. {remedy}")


class _Backticks(ast.NodeVisitor):
    """Gives a copy of the tree in which a column's name cannot be taken for anything else."""

    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.Name):
            return ast.Name(backticked(node.id))
        twin = copy.copy(node)
        for field, child in ast.iter_fields(node):
            if isinstance(child, list):
                setattr(twin, field, [self.visit(item) for item in child])
            elif isinstance(child, ast.expr) and field != "func":
                setattr(twin, field, self.visit(child))
        return twin


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class _Parser:
    """Precedence climbing: `expression(level)` takes all the operators that bind at least as tightly as `level`."""

    def __init__(self, text: str) -> None:
        self.text, self.position = text, 0
        found = _TOKEN.finditer(text.rstrip())
        self.tokens = [_Token(str(it.lastgroup), it[str(it.lastgroup)], it.start()) for it in found]
        self.tokens += [_Token("end", "", len(text))] * 2

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def takes(self, sign: str) -> bool:
        found = self.next.text == sign
        self.position += found
        return found

    def since(self, start: int) -> str:
        return self.text[start : self.next.start].strip()

    def whole(self) -> ast.expr:
        tree = self.expression()
        if self.next.kind != "end":
            raise self.unexpected()
        return tree

    def expression(self, level: int = _OR) -> ast.expr:
        start = self.next.start
        left = self.operand()
        while self.next.text in _INFIX and _INFIX[self.next.text][0] >= level:
            binding, operation = _INFIX[self.take().text]
            right_start = self.next.start
            right = self.expression(binding if binding == _POWER else binding + 1)
            if binding == _COMPARISON and _INFIX.get(self.next.text, (0,))[0] == _COMPARISON:
                first, middle, sign = self.since(start), self.since(right_start), self.take()
                self.expression(_SUM)
                remedy = f"Join them with &, as in {first} & {middle} {self.since(sign.start)}."
                raise refusal(self.text, "chains two comparisons", remedy)
            if operation is None:
                left = ast.Call(ast.Name(":"), [left, right], [])
            elif isinstance(operation, ast.cmpop):
                left = ast.Compare(left, [operation], [right])
            else:
                left = ast.BinOp(left, operation, right)
        left.col_offset, left.end_col_offset = start, self.next.start
        return left

    def operand(self) -> ast.expr:
        token = self.next
        if token.text in _PREFIX:
            binding, operation = _PREFIX[self.take().text]
            return ast.UnaryOp(operation(), self.expression(binding))
        if self.takes("["):
            return ast.List(self.items("]"))
        if self.takes("("):
            items = self.items(")")
            is_tuple = len(items) != 1 or self.tokens[self.position - 2].text == ","
            return ast.List(items) if is_tuple else items[0]
        if token.kind == "number":
            return self.number(self.take().text.removesuffix("L"))
        if token.kind == "quoted":
            return (ast.Name if token.text[0] == "`" else ast.Constant)(self.take().text[1:-1])
        if token.kind != "name" or token.text in _INSTEAD:
            raise self.unexpected()
        self.take()
        if self.takes("("):
            return self.call(token.text)
        return ast.Constant(_CONSTANTS[token.text]) if token.text in _CONSTANTS else ast.Name(token.text)

    def number(self, digits: str) -> ast.expr:
        try:
            if digits[:2].lower() == "0x":
                return ast.Constant(int(digits, 16))
            return ast.Constant(int(digits) if digits.replace("_", "").isdecimal() else float(digits))
        except ValueError:
            raise refusal(self.text, "has a number that cannot be read", "Write it as in 1500 or 1.5e3.") from None

    def items(self, closer: str) -> list[ast.expr]:
        items = []
        while not self.takes(closer):
            items.append(self.expression())
            self.end_item(closer)
        return items

    def call(self, name: str) -> ast.expr:
        arguments: list[ast.expr] = []
        keywords: list[ast.keyword] = []
        while not self.takes(")"):
            if self.next.kind == "name" and self.tokens[self.position + 1].text == "=":
                option, _ = self.take(), self.take()
                if any(option.text == earlier.arg for earlier in keywords):
                    raise refusal(self.text, f"gives {option.text} twice", "Keep one.")
                keywords.append(ast.keyword(option.text, self.expression()))
            else:
                arguments.append(self.expression())
            self.end_item(")")
        return ast.Call(ast.Name(name), arguments, keywords)

    def end_item(self, closer: str) -> None:
        if not self.takes(",") and self.next.text != closer:
            raise self.unexpected()

    def unexpected(self) -> InputError:
        if self.next.kind == "end":
            return refusal(self.text, "is not complete", "Check its brackets and operators.")
        return refusal(self.text, f"is not allowed, at {self.next.text!r}", _INSTEAD.get(self.next.text, _LANGUAGE))
