"""Read formula text into a small tree. Nothing that the user wrote is ever executed."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, reduce

from pdisc._runtime.errors import InputError, suggestion

from .functions import COMPLEX_OPERATIONS, SHORTHANDS, SPELLINGS, UNIT_NAME
from .spelling import as_typed

MAX_LENGTH = 10_000  # characters
MAX_DEPTH = 40  # levels of nesting; a long sum or product is one level
MAX_BRACKETS = 200  # open at one time, even if they nest nothing
MAX_POWER = 100  # an exponent that is a number
MAX_DEGREE = 1000  # the product of nested exponents
MAX_DIGITS = 400  # of a number, written or computed
MAX_OFFSET = 100  # of a node
MAX_ORDER = 12  # of a derivative


@dataclass(frozen=True)
class Name:
    """A name, with any primes that follow it."""

    name: str


@dataclass(frozen=True)
class Node:
    """A value on the mesh, such as ``u[1,0]``."""

    name: str
    offsets: tuple[int, ...]


@dataclass(frozen=True)
class Call:
    name: str
    arguments: tuple[Tree, ...]


@dataclass(frozen=True)
class Power:
    base: Tree
    exponent: Tree


@dataclass(frozen=True)
class Sum:
    """Terms, each with whether it is subtracted."""

    parts: tuple[tuple[bool, Tree], ...]


@dataclass(frozen=True)
class Product:
    """Factors, each with whether it divides."""

    parts: tuple[tuple[bool, Tree], ...]


@dataclass(frozen=True)
class Derivative:
    """``diff(operand, x, 2, t)`` has the variables x, x, t; ``(operand)_xxt`` has a subscript."""

    operand: Tree
    variables: tuple[str, ...] = ()
    subscript: str = ""


Tree = Fraction | Name | Node | Call | Power | Sum | Product | Derivative

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[jJ](?!\w))?)"
    r"|(?P<subscript>(?<=\))_\w+)"
    r"|(?P<name>(?:\w|[^\0-\x7f\s])+'*)"  # not \w alone, which lacks combining accents
    r"|(?P<operator>\*\*|==|[-+*/^=(),\[\]])"
    r"|(?P<other>\S)"
)
_TOO_DEEP = f"it is nested more than {MAX_DEPTH} deep."
ONLY_REAL = "it is complex, but only real numbers have a meaning here."
_SYNONYMS = {"**": "^", "==": "="}
_PAIR_AS_INDEX = re.compile(r"\[\s*\(([-+\d\s]+,[-+\d\s,]*)\)\s*\]")  # u[(1, 0)]
_PAIR_IN_DIFF = re.compile(r"(?<=,)\s*\((\w+\s*,\s*\d+)\)")  # diff(u, (x, 2))
_MENDS = {"∂": "derivatives as u_x", "|": "abs(u)", ";": "a system as a list of equations"}


class Refusal(Exception):
    """The reason for an `InputError`, raised where the text is not at hand."""

    def about(self, formula: object) -> InputError:
        text = str(formula)
        shown = text if len(text) <= 80 else text[:77] + "..."
        return InputError(f"Cannot use the formula {shown!r}: {self}")


def parse(text: str, *, equation: bool = False) -> Tree:
    """Return the tree of `text`. With `equation`, ``a = b`` is allowed and read as ``a - b``."""
    if not isinstance(text, str):
        raise InputError(f"A formula must be text, not {type(text).__name__}.")
    try:
        if len(text) > MAX_LENGTH:
            raise Refusal(f"it has {len(text)} characters, and the limit is {MAX_LENGTH}.")
        tree = _Reader(as_typed(text), MAX_BRACKETS).whole(equation)
        _measure(tree)
    except Refusal as refusal:
        raise refusal.about(text) from None
    return tree


def parse_stored(text: str) -> Tree:
    """The tree of text that pdisc wrote, which may be of any length and have any names."""
    if not isinstance(text, str):
        raise InputError(f"A formula must be text, not {type(text).__name__}.")
    try:
        return _Reader(text, len(text)).whole(equation=True)
    except Refusal as refusal:
        raise refusal.about(text) from None


@cache
def parse_entry(text: str) -> Tree:
    """The tree of a formula in the table of functions."""
    if not text:
        raise InputError("The order of a Bessel function must be a constant.")
    return parse(text)


def arity(short: str) -> int:
    return 2 if "w" in SHORTHANDS[short] else 1


def shorthand(name: str, count: int) -> str:
    """The formula for a call, with so many arguments, of a name that is not in the table itself."""
    if name in COMPLEX_OPERATIONS:
        raise Refusal(ONLY_REAL if count == 1 else f"{name} takes 1 argument, not {count}.")
    if name not in SHORTHANDS:
        raise Refusal(f"the function {name!r} is unknown.{suggestion(name, SPELLINGS)}")
    if count != (needed := arity(name)):
        raise Refusal(f"{name} takes {needed} argument(s), not {count}.")
    return SHORTHANDS[name]


def _number(word: str) -> Fraction:
    exponent = word.lower().partition("e")[2]
    if len(word) > MAX_DIGITS or abs(int(exponent or 0)) > MAX_DIGITS:
        raise Refusal(f"the number {word[:20]} has more than {MAX_DIGITS} digits.")
    return bounded(Fraction(word))


def bounded(number: Fraction) -> Fraction:
    if max(abs(number.numerator), number.denominator) > 10**MAX_DIGITS:
        raise Refusal(f"a number in it has more than {MAX_DIGITS} digits.")
    return number


def _tokens(text: str) -> list[tuple[str, str]]:
    """Each word with its kind: "number", "name", "subscript", or the operator itself."""
    tokens, text = [], _PAIR_IN_DIFF.sub(r"\1", _PAIR_AS_INDEX.sub(r"[\1]", text))
    for match in _TOKEN.finditer(text):
        word, kind = match.group(), str(match.lastgroup)
        if kind == "other" or (kind == "name" and not word.rstrip("'").isidentifier()):
            sign = next((sign for sign in word if not f"_{sign}".isidentifier()), word[0])
            named = "" if sign.isascii() else f" ({unicodedata.name(sign, 'no name').lower()})"
            mend = f" Write {_MENDS[sign]}." if sign in _MENDS else ""
            position = match.start() + word.index(sign) + 1
            raise Refusal(f"{sign!r}{named} at position {position} is not allowed.{mend}")
        tokens.append((_SYNONYMS.get(word, word) if kind == "operator" else kind, word))
    if not tokens:
        raise Refusal("it is empty.")
    return [*tokens, ("end", "")]


class _Reader:
    """Recursive descent, with Python's precedence: ^ first, then signs, then * /, then + -."""

    def __init__(self, text: str, most_brackets: int) -> None:
        self.tokens, self.place, self.brackets_left = _tokens(text), 0, most_brackets

    def take(self, *kinds: str) -> str:
        """Pass the next word and return it, if it is of one of these kinds. Else return ""."""
        kind, word = self.tokens[self.place]
        if kind not in kinds:
            return ""
        self.place += 1
        return word

    def require(self, wanted: str) -> None:
        kind, word = self.tokens[self.place]
        if kind in ("number", "name", "(", "["):
            previous = self.tokens[self.place - 1][1]
            raise Refusal(f"an operator such as * is missing between {previous!r} and {word!r}.")
        if kind in (",", "="):
            raise Refusal(f"only numbers, names and + - * / ^ may stand where its {word!r} does.")
        if kind != wanted:
            raise Refusal("its brackets do not match.")
        self.place += 1

    def whole(self, equation: bool) -> Tree:
        try:
            sides = [self.sum()]
            while self.take("="):
                sides.append(self.sum())
        except RecursionError:
            raise Refusal(_TOO_DEEP) from None
        self.require("end")
        if len(sides) > 1 and not equation:
            raise Refusal("an expression is needed here, with no '='.")
        if len(sides) > 2:
            raise Refusal("it has more than one '='.")
        return Sum(((False, sides[0]), (True, sides[1]))) if len(sides) == 2 else sides[0]

    def sum(self) -> Tree:
        terms, sign = [], "+"
        while sign:
            factors, operator = [], "*"
            while operator:
                factors.append((operator == "/", self.factor()))
                operator = self.take("*", "/")
            terms.append((sign == "-", _chain(Product, factors)))
            sign = self.take("+", "-")
        return _chain(Sum, terms)

    def factor(self) -> Tree:
        if sign := self.take("+", "-"):
            return Sum(((sign == "-", self.factor()),))
        if number := self.take("number"):
            tree: Tree = _number(number.rstrip("jJ"))
            if number[-1] in "jJ":
                tree = Product(((False, tree), (False, Name(UNIT_NAME))))
        elif (name := self.take("name")) and self.tokens[self.place][0] not in ("(", "["):
            tree = Name(name)
        elif bracket := self.take("(", "[") if name else self.take("("):
            self.brackets_left -= 1
            if self.brackets_left < 0:
                raise Refusal(_TOO_DEEP)
            closing, inside = ")" if bracket == "(" else "]", [self.sum()]
            while name and self.take(",") and self.tokens[self.place][0] != closing:
                inside.append(self.sum())
            self.require(closing)
            self.brackets_left += 1
            tree = inside[0] if not name else (_call if bracket == "(" else _node)(name, inside)
        else:
            word = self.tokens[self.place][1]
            where = f"before {word!r}" if word else "at its end"
            raise Refusal(f"something is missing {where}: only numbers, names and brackets fit.")
        if subscript := self.take("subscript"):
            tree = Derivative(tree, subscript=subscript[1:])
        return Power(tree, self.factor()) if self.take("^") else tree


def _chain(kind: type[Sum | Product], parts: list[tuple[bool, Tree]]) -> Tree:
    """One level for a whole sum or product. Brackets at its start change nothing."""
    first = parts[0][1]
    if len(parts) == 1:
        return first
    return kind((*first.parts, *parts[1:]) if isinstance(first, kind) else tuple(parts))


def _call(name: str, arguments: list[Tree]) -> Tree:
    if name in ("diff", "Derivative") and len(arguments) > 1:
        return _derivative(*arguments)
    if name in SPELLINGS:
        name, needed = SPELLINGS[name].name, SPELLINGS[name].arity
        if name in ("min", "max") and len(arguments) > needed:
            return reduce(lambda left, right: Call(name, (left, right)), arguments)
        if len(arguments) != needed:
            raise Refusal(f"{name} takes {needed} argument(s), not {len(arguments)}.")
    return Call(name, tuple(arguments))


def _node(name: str, indices: list[Tree]) -> Node:
    offsets = []
    for index in indices:
        value = _measure(index)[0]
        if value is None or value.denominator != 1 or abs(value) > MAX_OFFSET:
            raise Refusal(
                f"the indices of {name} must be whole numbers from -{MAX_OFFSET} to "
                f"{MAX_OFFSET}: offsets from the base node, as in {name}[1] or {name}[1,0]."
            )
        offsets.append(int(value))
    if "'" in name:
        raise Refusal(f"{name}[...] is not a node: write one as in u[1,0].")
    return Node(name, tuple(offsets))


def _derivative(operand: Tree, *arguments: Tree) -> Derivative:
    variables: list[str] = []
    for previous, argument in zip((None, *arguments), arguments, strict=False):
        if isinstance(argument, Name):
            variables.append(argument.name)
        elif isinstance(previous, Name) and argument in range(1, MAX_ORDER + 1):
            variables += [previous.name] * (int(str(argument)) - 1)
        else:
            raise Refusal(
                f"diff takes variables, each with an order up to {MAX_ORDER} if it is not 1, as "
                "in diff(u, x, 2, t)."
            )
    return Derivative(operand, tuple(variables))


def _measure(tree: Tree, depth: int = 0) -> tuple[Fraction | None, float]:
    """Return the value, if it is plainly rational, and the product of nested exponents."""
    if depth > MAX_DEPTH + 1:  # the two sides of an equation are a level too
        raise Refusal(_TOO_DEEP)
    if isinstance(tree, Fraction):
        return tree, 1
    if isinstance(tree, Name | Node):
        return None, 1
    if isinstance(tree, Call):
        return None, max(_measure(argument, depth + 1)[1] for argument in tree.arguments)
    if isinstance(tree, Derivative):
        return None, _measure(tree.operand, depth + 1)[1]
    if isinstance(tree, Power):
        return _measure_power(tree, depth + 1)
    total: Fraction | None = Fraction(isinstance(tree, Product))
    degree = 1.0
    for inverted, part in tree.parts:
        value, part_degree = _measure(part, depth + 1)
        degree = max(degree, part_degree)
        if isinstance(tree, Product) and inverted and value == 0:
            raise Refusal("it divides by zero.")
        if total is None or value is None:
            total = None
        elif isinstance(tree, Sum):
            total = bounded(total - value if inverted else total + value)
        else:
            total = bounded(total / value if inverted else total * value)
    return total, degree


def _measure_power(power: Power, depth: int) -> tuple[Fraction | None, float]:
    (base, degree), (exponent, _) = _measure(power.base, depth), _measure(power.exponent, depth)
    if exponent is None:
        return None, degree
    if abs(exponent) > MAX_POWER:
        raise Refusal(f"an exponent in it is beyond the limit of {MAX_POWER}.")
    degree *= max(1.0, float(abs(exponent)))
    if degree > MAX_DEGREE:
        raise Refusal(f"its nested exponents multiply to more than the limit of {MAX_DEGREE}.")
    if base == 0 and exponent < 0:
        raise Refusal("it divides by zero.")
    if base is None or exponent.denominator != 1:
        return None, degree
    return bounded(base ** int(exponent)), degree
