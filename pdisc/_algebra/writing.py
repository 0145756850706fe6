"""Factored fractions as SymPy expressions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import sympy
from sympy import Expr, exp

from pdisc._formula.assembling import product, total, whole_power
from pdisc._runtime.time_limit import EXPRESSION, spend

from .field import Factored, index_of
from .polynomial import Polynomial, exponents

_REMEMBERED = 4096  # exponentials; SymPy's own cache is too small to keep them
Powers = tuple[tuple[int, int], ...]  # variables, each with its exponent


class Writer:
    """`generators` holds the formula that each variable stands for, and may grow."""

    def __init__(self, generators: Sequence[Expr]) -> None:
        self.generators = generators
        self._written: dict[tuple[Polynomial, int], tuple[Expr, Powers]] = {}

    def write(self, value: Factored) -> Expr:
        coefficient = sympy.Rational(*value.coefficient.as_integer_ratio())
        variables, sums = [], []
        spend(EXPRESSION * (1 + len(value.factors)))
        for factor, power in sorted(value.factors.items(), key=lambda pair: pair[1] < 0):
            if (index := index_of(factor)) is not None:
                variables.append((index, power))
                continue
            sign = 1
            if coefficient.p < 0 and power % 2 and min(factor.terms.values()) < 0:
                coefficient, sign = -coefficient, -1
            expr, taken_out = self._write_sum(factor, sign)
            variables += [(i, n * power) for i, n in taken_out]
            sums.append(whole_power(expr, power))
        return product([coefficient, *self._write_powers(variables), *sums])

    def _write_sum(self, polynomial: Polynomial, sign: int) -> tuple[Expr, Powers]:
        """Take out the commonest exponential: only ratios of exponentials need be moderate."""
        if (polynomial, sign) not in self._written:
            terms = [(value, tuple(exponents(key))) for key, value in polynomial.terms.items()]
            growths = Counter(
                tuple(pair for pair in powers if self.generators[pair[0]].func is exp)
                for _, powers in terms
            )
            common = growths.most_common(1)[0][0]
            inverse = [(index, -power) for index, power in common]
            written = total(
                product([sympy.Integer(sign * value), *self._write_powers([*powers, *inverse])])
                for value, powers in terms
            )
            self._written[polynomial, sign] = written, common
        return self._written[polynomial, sign]

    def _write_powers(self, powers: Sequence[tuple[int, int]]) -> list[Expr]:
        plain, exponent = [], []
        spend(EXPRESSION * len(powers))
        for index, power in powers:
            generator = self.generators[index]
            if generator.func is exp:
                exponent.append((generator.args[0], power))
            else:
                plain.append(whole_power(generator, power))
        return [*plain, _exponential(tuple(exponent))] if exponent else plain


@lru_cache(maxsize=_REMEMBERED)
def _exponential(terms: tuple[tuple[Expr, int], ...]) -> Expr:
    """SymPy's search for logarithms is slow, and is made only if a term may be one."""
    argument = sympy.Add(*(term * multiple for term, multiple in terms))
    return exp(
        argument, evaluate=argument.is_number or any(_is_logarithm(term) for term, _ in terms)
    )


def _is_logarithm(term: Expr) -> bool:
    return any(part.as_coeff_Mul()[1].func is sympy.log for part in sympy.Add.make_args(term))
