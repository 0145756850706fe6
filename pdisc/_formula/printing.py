"""Formulas as a mathematician writes them, in plain text and in LaTeX.

Only the printing changes: an equation gets two sides, a difference starts with its last node, and
the steps of the mesh get names. The text reads back through pdisc's parser.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.printer import Printer
from sympy.printing.str import StrPrinter

from .spelling import printable
from .symbolic import leaves, names

Rows = Iterable[tuple[object, object]]

_BRIEF = 120  # characters of a formula in a message
_MOST_BITS = 2000  # Python may be set to refuse an integer of more than 640 digits as text
# These are written outside \text{}, where LaTeX, MathJax and KaTeX all read them alike.
_IN_MATH = {
    **{sign: "\\" + sign for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "<>|"},
    "\\": r"\backslash{}",
    "^": r"\hat{\ }",
    "~": r"{\sim}",
}


class Printable:
    """Prints as a title over rows. A row is a label and a value, or the sides of an equation."""

    def _title(self) -> str:
        raise NotImplementedError

    def _rows(self) -> Rows:
        raise NotImplementedError

    def _mesh_variables(self) -> Sequence[str]:
        """Return the independent variables in the order of the indices, to name their steps."""
        return ()

    def _named_rows(self) -> Rows:
        steps = Steps(rows := list(self._rows()), self._mesh_variables())
        where = [("where", steps.definitions)] if steps.definitions else []
        return [*((steps.named(key), steps.named(value)) for key, value in rows), *where]

    def __repr__(self) -> str:
        return text_table(self._title(), self._named_rows())

    def _repr_latex_(self) -> str:
        return latex_table(self._title(), self._named_rows())


def text_table(title: str, rows: Rows) -> str:
    lines = [f"  {text(k)}{':' if isinstance(k, str) else ' ='} {text(v)}" for k, v in rows]
    return "\n".join([on_one_line(title), *lines])


def latex_table(title: str, rows: Rows) -> str:
    lines = [rf"\quad {latex(k)} {':' if isinstance(k, str) else '='} {latex(v)}" for k, v in rows]
    return r"$$\begin{array}{l}" + r" \\ ".join([latex(title), *lines]) + r"\end{array}$$"


def on_one_line(words: str) -> str:
    return printable(words).replace("\n", "\\n")


def text(value: object) -> str:
    """Write words, a formula, an equation, or a list or mapping of them on one line."""
    if isinstance(value, Mapping):
        value = [f"{text(key)} = {text(entry)}" for key, entry in value.items()]
    if isinstance(value, list | tuple):
        return ", ".join(map(text, value)) or "none"
    if isinstance(value, sympy.Rel):
        sign = value.rel_op.replace("==", "=")
        return f" {sign} ".join(map(text, _sides(value)))
    if isinstance(value, sympy.Basic):
        return on_one_line(_Text().doprint(_rounded(value)).replace("**", "^"))
    return on_one_line(str(value))


def brief(value: object) -> str:
    words = text(value)
    return words if len(words) <= _BRIEF else words[: _BRIEF - 3] + "..."


def latex(value: object) -> str:
    """Write the same as `text`, for math mode."""
    if isinstance(value, Mapping):
        pairs = [f"{latex(key)} = {latex(entry)}" for key, entry in value.items()]
        return r",\quad ".join(pairs) or latex("none")
    if isinstance(value, list | tuple):
        return r",\quad ".join(map(latex, value)) or latex("none")
    if isinstance(value, sympy.Rel):
        sign = {"==": "=", "!=": r"\neq", "<=": r"\leq", ">=": r"\geq"}.get(value.rel_op)
        return f" {sign or value.rel_op} ".join(map(latex, _sides(value)))
    if isinstance(value, sympy.Basic):
        return str(_Latex().doprint(_rounded(value)))
    pieces = re.split(f"([{re.escape(''.join(_IN_MATH))}])", text(value))
    return "".join(_IN_MATH.get(piece, rf"\text{{{piece}}}") for piece in pieces if piece)


def equation(left: object, right: object = 0) -> sympy.Equality:
    return sympy.Eq(left, right, evaluate=False)


class Steps:
    """Names for the steps in some formulas: dx for x[1] - x[0], and dx[k] for x[k+1] - x[k].

    A difference of neighbours is a step if its nodes have one index, or if it is that of one of
    the `independent` variables along its own index.
    """

    def __init__(self, values: object, independent: Sequence[str] = ()) -> None:
        self._independent = independent
        found = {leaf for formula in _formulas(values) for leaf in leaves(formula)}
        self._taken = {str(leaf.base if leaf.is_Indexed else leaf) for leaf in found}
        self._ends: dict[sympy.Indexed, tuple[_Step, sympy.Indexed]] = {}  # by the first node
        self._named = cache(self._with_names)
        self.named(values)
        self.definitions = [
            equation(step, end - start)
            for start, (step, end) in sorted(self._ends.items(), key=lambda p: p[0].sort_key())
        ]

    def named(self, value: object) -> object:
        """Return the value with names for its steps."""
        if isinstance(value, list | tuple):
            return list(map(self.named, value))
        if isinstance(value, sympy.Rel):
            return value.func(*map(self.named, value.args), evaluate=False)
        return self._named(value) if isinstance(value, Expr) else value

    def _with_names(self, expr: Expr) -> Expr:
        if not (expr.is_Add or expr.is_Mul or expr.is_Pow or expr.is_Function):
            return expr
        expr = expr.func(*map(self._named, expr.args))
        weights = expr.as_coefficients_dict() if expr.is_Add else {}
        for start in sorted(filter(_is_node, weights), key=sympy.default_sort_key):
            own = [int(name == str(start.base)) for name in self._independent]
            gap = [1] if start.rank == 1 else own
            if len(gap) != start.rank or not any(gap) or f"d{start.base}" in self._taken:
                continue
            end = start.base[tuple(map(operator.add, start.indices, gap))]
            # In x[2] - x[1] + x[0] - x[-1] each node belongs to one step.
            if weights[start] and weights.get(end) == -weights[start]:
                step = _Step("d" + (text(start) if any(start.indices) else str(start.base)))
                self._ends[start] = step, end
                expr += weights[end] * (step - end + start)
                weights[end] = 0
        return expr


class _Step(sympy.Symbol):
    """A step by its name, such as dx or dx[-1]."""


def _formulas(value: object) -> list[sympy.Basic]:
    if isinstance(value, list | tuple):
        return [formula for entry in value for formula in _formulas(entry)]
    return [value] if isinstance(value, sympy.Basic) else []


def _rounded(formula: sympy.Basic) -> sympy.Basic:
    numbers = formula.atoms(sympy.Rational)
    huge = [n for n in numbers if max(n.p.bit_length(), n.q.bit_length()) > _MOST_BITS]
    return formula.xreplace({number: number.evalf() for number in huge}) if huge else formula


def _sides(relation: sympy.Rel) -> tuple[Expr, Expr]:
    """Move the negative terms of ``expr = 0`` to the right, keeping each difference together."""
    if relation.rhs != 0 or not isinstance(relation, sympy.Equality):
        return relation.lhs, relation.rhs
    terms = _terms(relation.lhs)
    left = [term for term in terms if not _is_negative(term)]
    right = [_negated(term) for term in terms if _is_negative(term)]
    if not left or max(map(_last_node, right), default=()) > max(map(_last_node, left)):
        left, right = right, left
    return _unevaluated_sum(left), _unevaluated_sum(right)


def _terms(expr: Expr) -> list[Expr]:
    """Split a scheme by the powers of its steps, also over a common denominator."""
    if not any(leaf.is_Indexed for leaf in leaves(expr)):
        return list(sympy.Add.make_args(expr))
    sums = [f for f in sympy.Mul.make_args(expr) if f.is_Add and not _is_of_mesh(f)]
    total = sums[0] if len(sums) == 1 else expr
    outside = sympy.Mul(*(f for f in sympy.Mul.make_args(expr) if total not in (f, expr)))
    groups: dict[Expr, list[Expr]] = {}
    for term in sympy.Add.make_args(total):
        steps, others = sympy.sift(sympy.Mul.make_args(term), _is_of_mesh, binary=True)
        # A term with no node, or with a function, is no part of a difference.
        alone = not _last_node(term) or any(f.is_Function or f.is_Add for f in others)
        groups.setdefault(term if alone else sympy.Mul(*steps), []).append(term)
    if len(groups) == 1:
        return [expr]
    return [sympy.Mul(outside, *_common_factor(parts)) for parts in groups.values()]


def _common_factor(terms: list[Expr]) -> tuple[Expr, Expr]:
    """Write a sum as the factors that all its terms have, times the rest."""
    shared = set.intersection(*(set(sympy.Mul.make_args(term)) for term in terms))
    shared = {factor for factor in shared if not factor.is_Number}
    rests = (sympy.Mul(*(set(sympy.Mul.make_args(term)) - shared)) for term in terms)
    return sympy.Mul(*shared), sympy.Add(*rests)


def _is_of_mesh(factor: Expr) -> bool:
    base = factor.as_base_exp()[0]
    found = leaves(base)
    in_nodes = all(leaf.is_Indexed and leaf.rank == 1 for leaf in found) and not base.is_Indexed
    return bool(found) and (in_nodes or all(isinstance(leaf, _Step) for leaf in found))


def _is_negative(term: Expr) -> bool:
    """Tell whether a term starts with a minus, once each sum in it starts with its last node."""
    number, rest = term.as_coeff_Mul()
    negative = bool(number < 0)
    for base, power in (factor.as_base_exp() for factor in sympy.Mul.make_args(rest)):
        if base.is_Add and power.is_odd and _last_node(base):
            negative ^= _is_negative(max(base.args, key=_last_node))
    return negative


def _negated(term: Expr) -> Expr:
    """Return -term, by turning round a difference that runs backward if there is one."""
    factors = list(sympy.Mul.make_args(term))
    for place, factor in enumerate(factors):
        if factor.is_Add and _is_negative(factor):
            return sympy.Mul(*factors[:place], -factor, *factors[place + 1 :])
    return -term


def _unevaluated_sum(terms: list[Expr]) -> Expr:
    parts = [part for term in terms for part in sympy.Add.make_args(term)]
    return sympy.Add(*parts, evaluate=False)


def _last_node(term: Expr) -> tuple[int, ...]:
    """Rank a term by its last node, last index first. Nodes with more indices count for more."""
    found = filter(_is_node, leaves(term))
    return max(((leaf.rank, *map(int, leaf.indices[::-1])) for leaf in found), default=())


def _is_node(leaf: Expr) -> bool:
    return bool(leaf.is_Indexed and all(index.is_Integer for index in leaf.indices))


def _as_call(expr: sympy.Derivative | sympy.Subs) -> tuple[str, str, Sequence[Expr]] | None:
    """Return the name, the primes and the arguments of f'(x), f'(x - t) or e_x(x, y)."""
    values = {}
    if isinstance(expr, sympy.Subs):
        expr, values = expr.expr, dict(zip(expr.variables, expr.point, strict=True))
    if not isinstance(expr, sympy.Derivative) or not isinstance(call := expr.expr, AppliedUndef):
        return None
    arguments = [argument.xreplace(values) for argument in call.args]
    if len(arguments) == 1:
        return call.name, "'" * expr.derivative_count, arguments
    if values or not all(variable.is_Symbol for variable in expr.variables):
        return None
    return f"{call.name}_{''.join(map(str, expr.variables))}", "", arguments


class _Natural(Printer):
    """What the printers of text and of LaTeX share."""

    def _call(self, name: str, primes: str, arguments: Sequence[Expr]) -> str:
        raise NotImplementedError

    def _print_Derivative(self, expr: sympy.Derivative) -> str:
        call = _as_call(expr)
        return self._call(*call) if call else str(super()._print_Derivative(expr))

    def _print_Subs(self, expr: sympy.Subs) -> str:
        call = _as_call(expr)
        return self._call(*call) if call else str(super()._print_Subs(expr))

    def _print_Add(self, expr: sympy.Add, order: str | None = None) -> str:
        """Write a/2 + b/2, which is how SymPy holds it, as (a + b)/2."""
        numbers = [term.as_coeff_Mul()[0] for term in expr.args]
        fractions = [number for number in numbers if number.is_Rational and number.q > 1]
        if 2 * len(fractions) > len(numbers):
            content, rest = expr.primitive()
            return str(self._print(sympy.Mul(content, rest, evaluate=False)))
        return str(super()._print_Add(expr))

    def _as_ordered_terms(self, expr: Expr, order: str | None = None) -> list[Expr]:
        """Put later nodes and derivatives in t first, and a term without a minus at the front."""

        def rank(term: Expr) -> tuple[tuple[int, ...], bool]:
            return _last_node(term), any(re.search(r"_\w*t$", s.name) for s in names(term))

        terms = sorted(expr.as_ordered_terms(), key=rank, reverse=True)
        first = next((k for k, term in enumerate(terms) if term.as_coeff_Mul()[0] > 0), 0)
        return [terms[first], *terms[:first], *terms[first + 1 :]]


class _Text(_Natural, StrPrinter):
    printmethod = "_pdisc_text"  # so that a node does not print itself

    def _print_Indexed(self, expr: sympy.Indexed) -> str:
        return f"{expr.base}[{','.join(map(str, expr.indices))}]"

    def _print_Exp1(self, expr: Expr) -> str:
        return "exp(1)"

    def _print_ImaginaryUnit(self, expr: Expr) -> str:
        return "i"

    def _print_conjugate(self, expr: Expr) -> str:
        return self._call("conj", "", expr.args)

    def _call(self, name: str, primes: str, arguments: Sequence[Expr]) -> str:
        return f"{name}{primes}({self.stringify(arguments, ', ')})"


class _Latex(_Natural, LatexPrinter):
    def _print__Step(self, step: _Step) -> str:
        name, _, offsets = step.name[1:].rstrip("]").partition("[")
        variable = self._print(sympy.Symbol(name))
        return rf"\Delta {{{variable}}}_{{{offsets}}}" if offsets else rf"\Delta {variable}"

    def _call(self, name: str, primes: str, arguments: Sequence[Expr]) -> str:
        head = self._print(sympy.Symbol(name))
        return f"{{{head}}}{primes}({', '.join(map(self._print, arguments))})"
