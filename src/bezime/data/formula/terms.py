"""A formula's text, expanded into terms by formulaic's own parser, but stopped as soon as it passes a limit."""

from collections.abc import Iterable
from functools import partial, reduce
from itertools import islice
from operator import mul
from typing import NamedTuple

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Operator, OrderedSet, Term, Token

from bezime.data.formula.calls import Calls
from bezime.data.language.limits import MOST_CHARACTERS, MOST_COLUMNS, MOST_ORDER, MOST_PRODUCTS, MOST_TOKENS
from bezime.errors import InputError

_REMEDY = "Use a lower power, or write out only the interactions that you need."
# As in R, between formulaic's 200 for * and / and its 300 for the colon.
_IN_PRECEDENCE = 250


class Sides(NamedTuple):
    left: SimpleFormula
    right: SimpleFormula
    left_arithmetic: str | None
    never_there: tuple[str, ...]
    """The terms that a minus sign removes, although they were not in the formula."""


def expand(text: str, in_as_slash: bool = False) -> Sides:
    """Raises a `ValueError` that says what is wrong, if it is not a formula with one outcome.

    `in_as_slash` reads `b %in% a` as earlier releases did: as `a / b`, which also adds `a`.
    """
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"The formula has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}. "
            "Use fewer covariates or shorter names, or compute long terms as columns first."
        )
    calls, operators = Calls(text), _BoundedOperators()
    operators.in_as_slash, operators.never_there = in_as_slash, []
    try:
        formula = _expand(calls.skeleton, operators)
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(calls.readable(str(error).partition("\n")[0])) from None
    left, right = getattr(formula, "lhs", None), getattr(formula, "rhs", None)
    if not isinstance(left, SimpleFormula) or not isinstance(right, SimpleFormula) or len(left) != 1:
        raise ValueError("It needs one outcome, one ~ and the covariates.")
    never_there = tuple(map(calls.readable, operators.never_there))
    return Sides(calls.restored(left), calls.restored(right), calls.left_arithmetic, never_there)


def _expand(skeleton: str, operators: "_BoundedOperators") -> Formula:
    tokens = list(islice(tokenize(skeleton), MOST_TOKENS + 1))
    if len(tokens) > MOST_TOKENS:
        raise InputError(
            f"The formula passes the limit of {MOST_TOKENS:,} names, operators and brackets. Use fewer covariates."
        )
    for token in tokens:
        if token.kind is Token.Kind.PYTHON:
            raise ValueError(f"The term {token.token} is not allowed.")
        if token.kind is Token.Kind.OPERATOR and "|" in token.token:
            raise ValueError(
                "For 'or', write I(a | b). Random effects such as (1 | site) are not supported; use clusters='site' "
                "instead."
            )
    return Formula(skeleton, _parser=DefaultFormulaParser(operator_resolver=operators))


class _BoundedOperators(DefaultOperatorResolver):
    """The usual operators, which count their work before they do it. An instance serves one formula."""

    products = 0
    in_as_slash = False
    never_there: list[str]

    @property
    def operators(self) -> list[Operator]:
        return [self._bounded(it) if it.arity == 2 and not it.structural else it for it in super().operators]

    def _bounded(self, usual: Operator) -> Operator:
        return Operator(
            usual.symbol,
            arity=usual.arity,
            precedence=_IN_PRECEDENCE if usual.symbol == "in" and not self.in_as_slash else usual.precedence,
            associativity=usual.associativity,
            to_terms=partial(self._apply, usual),
        )

    def _apply(self, usual: Operator, left: OrderedSet[Term], right: OrderedSet[Term]) -> OrderedSet[Term]:
        match usual.symbol:
            case "+":
                return _few_enough(usual.to_terms(left, right))
            case "-":
                names = (":".join(factor.expr for factor in term.factors) for term in right if term not in left)
                self.never_there += [name for name in names if name != "1"]
                return usual.to_terms(left, right)
            case "**" | "^":
                return self._power(left, _exponent(right))
            case "/" | "in":
                # Each nested term is multiplied by all the outer ones at once.
                outer = left if usual.symbol == "/" else right
                _require_order({factor for term in outer for factor in term.factors})
                self._count(len(left) + len(right))
                if usual.symbol == "in" and not self.in_as_slash and outer:
                    return _checked(OrderedSet(reduce(mul, outer) * term for term in left))
            case _:
                self._count(len(left) * len(right))
        return _checked(usual.to_terms(left, right))

    def _power(self, base: OrderedSet[Term], exponent: int) -> OrderedSet[Term]:
        """formulaic's terms in formulaic's order. It drops repeats only at the end, after len(base) ** exponent."""
        terms = base
        for _ in range(exponent - 1):
            self._count(len(terms) * len(base))
            terms = _checked(OrderedSet(term * other for term in terms for other in base))
        return terms

    def _count(self, products: int) -> None:
        self.products += products
        if self.products > MOST_PRODUCTS:
            raise InputError(f"Expanding the formula passes the limit of {MOST_PRODUCTS:,} products. {_REMEDY}")


def _exponent(terms: OrderedSet[Term]) -> int:
    match [factor for term in terms for factor in term.factors]:
        case [Factor(eval_method=Factor.EvalMethod.LITERAL, expr=digits)] if digits.isdecimal() and int(digits) > 0:
            if int(digits) > MOST_ORDER:
                raise InputError(
                    f"The formula raises terms to the power {digits}, and the limit is {MOST_ORDER}. {_REMEDY} "
                    f"For a power of a column's values, write I(x**{digits})."
                )
            return int(digits)
    raise ValueError("The power after ** or ^ must be a positive whole number.")


def _checked(terms: OrderedSet[Term]) -> OrderedSet[Term]:
    for term in _few_enough(terms):
        _require_order(term.factors)
    return terms


def _few_enough(terms: OrderedSet[Term]) -> OrderedSet[Term]:
    if len(terms) > MOST_COLUMNS:
        raise InputError(f"The formula expands to more than the limit of {MOST_COLUMNS:,} terms. {_REMEDY}")
    return terms


def _require_order(factors: Iterable[Factor]) -> None:
    if (order := sum(factor.expr != "1" for factor in factors)) > MOST_ORDER:
        raise InputError(
            f"The formula has an interaction of {order:,} variables, and the limit is {MOST_ORDER}. "
            "Write out only the interactions that you need, or compute the product as a column first."
        )
