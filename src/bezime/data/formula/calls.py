"""A formula's calls, such as `I(x^2)`, taken out of its text so that formulaic only expands what joins them."""

import ast
import re
from collections.abc import Iterable

from formulaic import SimpleFormula
from formulaic.parser.types import Factor, Term

from bezime.data.language.expression import Expression
from bezime.data.language.python_reading import python_label
from bezime.data.language.syntax import NAME, QUOTED, refusal, spelling

_MARK = "\0"
# What is computed, and not expanded into terms: f(x), {x}, (x > 1) and k %in% c(1, 2). Each up to its opening bracket.
_CALL = rf"(?<![\w.])(?:(?:{NAME}|`[^`]+`)\s*%in%\s*c|(?:\w+::)?{NAME})\s*\(|\{{|\((?=[^()`]*[<>=!&])"
_OUTSIDE = re.compile(rf"(?P<call>{_CALL})|{QUOTED}|%[^%]*%|(?P<tilde>~)")
_INSIDE = re.compile(rf"{QUOTED}|(?P<opener>[({{])|(?P<closer>[)}}])")


class Calls:
    """Of one formula."""

    def __init__(self, text: str) -> None:
        self.factors: dict[str, Factor] = {}
        """By the name that stands in for each."""
        self.stand_ins: dict[str, str] = {}
        """By the spelling of each tree, so that I(x^2) and I(x ^ 2) are one term."""
        self.left_arithmetic: str | None = None
        """A left side such as `y^2` or `a - b`, which R would compute but formulaic takes for a set of terms."""
        if _MARK in text:
            raise ValueError("It holds a null character.")
        self.skeleton = self._without_calls(text)

    def restored(self, side: SimpleFormula) -> SimpleFormula:
        """A side of the skeleton, with its calls. formulaic looks every factor up by its label, and runs none."""
        return SimpleFormula([Term([self._restored(factor) for factor in term.factors]) for term in side])

    def readable(self, message: str) -> str:
        return re.sub(rf"{_MARK}\d+", lambda match: self.factors[match[0]].expr, message)

    def _restored(self, factor: Factor) -> Factor:
        if factor.eval_method is Factor.EvalMethod.LITERAL:
            return factor
        return self.factors.get(factor.expr) or _factor(factor.expr, Expression.of_column(factor.expr))

    def _without_calls(self, text: str) -> str:
        pieces, position, has_left = [], 0, False
        while match := _OUTSIDE.search(text, position):
            pieces.append(text[position : match.start()])
            position = _end_of_call(text, match.end()) if match["call"] else match.end()
            piece = text[match.start() : position]
            if match["tilde"] and not has_left:
                has_left, left = True, text[: match.start()].strip()
                signs = re.sub(QUOTED, "", "".join(pieces))
                if re.search("[<>=!&]|%in%", signs):
                    pieces = [self._stand_in(left)]
                elif re.search(r"[-*/^]", signs):
                    self.left_arithmetic = left
            pieces.append(self._stand_in(piece[1:-1] if piece[0] in "{(" else piece) if match["call"] else piece)
        return "".join(pieces) + text[position:]

    def _stand_in(self, text: str) -> str:
        expression = Expression.parse(text.strip(), wrappers=("Surv", "strata"))
        if isinstance(expression.tree, ast.Name):
            return f"`{expression.name}`"
        name = self.stand_ins.setdefault(spelling(expression.tree), f"{_MARK}{len(self.stand_ins)}")
        if name not in self.factors:
            label = python_label(expression.text) or re.sub(r"\s*\n\s*", " ", expression.text)
            if any(label == other.expr for other in self.factors.values()):
                raise refusal(text, f"would share the label {label} with another", "Put each comparison in brackets.")
            self.factors[name] = _factor(label, expression)
        return f"`{name}`"


def expressions_in(terms: Iterable[Term]) -> dict[str, Expression]:
    """What each factor computes, by its label. Numbers that only scale a term are left out."""
    return {factor.expr: factor.metadata["expression"] for term in terms for factor in term.factors if factor.metadata}


def _factor(label: str, expression: Expression) -> Factor:
    return Factor(label, eval_method="lookup", metadata={"expression": expression})


def _end_of_call(text: str, start: int) -> int:
    depth = 1
    for match in _INSIDE.finditer(text, start):
        depth += bool(match["opener"]) - bool(match["closer"])
        if depth == 0:
            return match.end()
    raise ValueError("A bracket or a quote is not closed.")
