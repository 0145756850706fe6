"""Solutions of reduced equations that plain algebra gives, each search within a count of work."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr, Symbol

from pdisc._formula.building import UNIT
from pdisc._formula.equations import Equations
from pdisc._formula.symbolic import entry_at, names, parts, substitute
from pdisc._runtime.errors import UndecidedError
from pdisc._runtime.time_limit import work_limit
from pdisc.theory._lie.field.odes import basis, successive_derivatives
from pdisc.theory._lie.field.ratio import ONE, ZERO, Ratio
from pdisc.theory._lie.field.solving import solved_for
from pdisc.theory._lie.field.tidying import adjoin_unit
from pdisc.theory._lie.field.tower import Differentiator, Tower, in_tower
from pdisc.theory._lie.solutions import JetSpace

from .conjugates import BAR
from .coordinates import leading_sign
from .fitting import Fit, constant
from .integrals import Quadrature
from .similarity import fresh_name

_WORK_OF_A_SEARCH = 1_500_000  # for one kind of solution: a few seconds at worst
_HIGHEST_DEGREE = 6
_TANH, _SECH, _WIDTH = map(Symbol, ["<tanh>", "<sech>", "<width>"])

# A formula for each unknown, and the values that it needs for parameters of the generators.
ClosedForm = dict[Symbol, Expr]
Search = Callable[[Tower], Iterator[ClosedForm]]


def searched(search: Search, taken: Collection[str]) -> list[ClosedForm]:
    """Return what a search finds before its work runs out, with names for the free constants."""
    found: list[ClosedForm] = []

    def task(tower: Tower) -> None:
        adjoin_unit(tower)
        found.clear()
        for form in search(tower):
            powers = [p for expr in form.values() for p in parts(expr) if p.is_Pow]
            if not any(p.base.is_negative and not p.exp.is_integer for p in powers):
                found.append(_with_names(form, set(taken)))

    with contextlib.suppress(UndecidedError, ZeroDivisionError), work_limit(_WORK_OF_A_SEARCH):
        in_tower(task)
    return found


def _with_names(form: ClosedForm, taken: set[str]) -> ClosedForm:
    held = dict.fromkeys(s for expr in form.values() for s in sorted(names(expr), key=str))
    free = [symbol for symbol in held if symbol.name.startswith("<constant")]
    named = {_WIDTH: Symbol(fresh_name(["k", "kappa"], taken))}
    for place, symbol in enumerate(free, 1):
        named[symbol] = Symbol(fresh_name([f"C{place}" if free[1:] else "C"], taken))
        taken.add(named[symbol].name)
    return {key: substitute(expr, named) for key, expr in form.items()}


def closed_forms(
    equations: Equations, spare: Sequence[str], taken: Collection[str]
) -> list[ClosedForm]:
    """Find solutions for generic parameters, or at special values of the `spare` ones."""
    searches = _Searches(equations, spare)
    constants = functools.partial(searches.polynomials, 0)
    if len(equations.independent) != 1 or not searches.order:
        return searched(constants, taken)
    general = searched(searches.general, taken)
    is_linear: bool = in_tower(searches.is_linear)
    if general and is_linear:
        return general
    waves = searched(searches.tanh, taken) + searched(searches.sech, taken)
    polynomials = searched(functools.partial(searches.polynomials, _HIGHEST_DEGREE), taken)
    found = waves + general + (polynomials or searched(constants, taken))
    z = Symbol(*equations.independent)
    if not any(z in names(formula) for form in found for formula in form.values()):
        return searched(searches.integrated, taken) + found
    return found


@dataclass(frozen=True)
class _Searches:
    equations: Equations
    spare: Sequence[str]

    @functools.cached_property
    def order(self) -> int:
        return max((sum(orders) for _, orders in self.equations.jets().values()), default=0)

    @functools.cached_property
    def unknowns(self) -> list[str]:
        return [name for name in self.equations.dependent if not name.startswith(BAR)]

    def is_linear(self, tower: Tower) -> bool:
        jets, values = list(map(tower.symbol, self.equations.jets())), self.equations.exprs
        slopes = [tower.along(jet)(tower.convert(value)) for jet in jets for value in values]
        return tower.symbols_in(*slopes).isdisjoint(jets)

    def general(self, tower: Tower) -> Iterator[ClosedForm]:
        """Solve one equation that is of the first order, or linear and homogeneous."""
        equations, name = self.equations, self.unknowns[0]
        if not self._is_single():
            return
        z, value = tower.symbol(Symbol(*equations.independent)), tower.convert(*equations.exprs)
        jets = {orders[0]: tower.symbol(jet) for jet, (_, orders) in equations.jets().items()}
        slopes = [tower.along(jets[n])(value) if n in jets else ZERO for n in range(self.order + 1)]
        homogeneous = sum((slopes[n] * tower[jet] for n, jet in jets.items()), ZERO)
        if self.order == 1 and (rate := solved_for(tower, value, jets[1])) is not None:
            unknown, free = tower.symbol(Symbol(name)), constant(tower, name, 0)
            solution = Quadrature(tower, z).first_integral(unknown, rate, free)[1]
        elif self.is_linear(tower) and value == homogeneous:
            found = basis([slope / slopes[-1] for slope in slopes], tower.along(z), tower[z])
            solution = sum((y * constant(tower, name, k) for k, y in enumerate(found)), ZERO)
        else:
            return
        yield {Symbol(name): tower.write(solution)}

    def integrated(self, tower: Tower) -> Iterator[ClosedForm]:
        """Solve an equation of the second order that says that a flux is constant, for no flux."""
        equations, name = self.equations, self.unknowns[0]
        if not self._is_single() or self.order != 2:
            return
        space, value = JetSpace(tower, equations), tower.convert(*equations.exprs)
        z, jets = space.variables[0], [space.jet(name, (order,)) for order in range(3)]
        for weight in (ONE, tower[z]):  # a radial flux in space has one more power of the radius
            rest, flux = weight * value, ZERO
            for order in (1, 0):
                part = Quadrature(tower, jets[order]).integral(tower.along(jets[order + 1])(rest))
                flux, rest = flux + part, rest - space.total[0](part)
            if not rest and (rate := solved_for(tower, flux, jets[1])) is not None:
                free = constant(tower, name, 0)
                solution = Quadrature(tower, z).first_integral(jets[0], rate, free)[1]
                yield from ({Symbol(name): form} for form in _on_its_support(tower, solution))

    def polynomials(self, highest: int, tower: Tower) -> Iterator[ClosedForm]:
        """Solve algebraic equations, and try polynomials in one variable or constants in more."""
        variables = [tower.symbol(Symbol(name)) for name in self.equations.independent]
        degree = self._degree(tower, highest) if len(variables) == 1 else 0
        functions = [ONE, *(tower[variables[0]] ** n for n in range(1, degree + 1))]
        along = Differentiator(tower, lambda symbol: ONE if symbol in variables else ZERO)
        fit = self._fit(tower, functions, along, variables if self.order else [])
        fit.nonzero += [tower.convert(Symbol(name)) for name in self.spare]
        for values in fit.solutions():
            yield {key: tower.write(value) for key, value in values.items()}

    def tanh(self, tower: Tower) -> Iterator[ClosedForm]:
        """Try polynomials in tanh(k*z), whose derivatives are such polynomials again."""
        degree = self._degree(tower, min(max(self.order, 2), _HIGHEST_DEGREE))
        return self._waves(tower, [tower.convert(_TANH**n) for n in range(degree + 1)])

    def sech(self, tower: Tower) -> Iterator[ClosedForm]:
        return self._waves(tower, [ONE, tower.convert(_SECH)][: self._degree(tower, 1) + 1])

    def _waves(self, tower: Tower, functions: Sequence[Ratio]) -> Iterator[ClosedForm]:
        """Yield the waves that die away at one end, and then the families that they belong to."""
        z = Symbol(*self.equations.independent)
        if any(z in names(expr) for expr in self.equations.exprs):
            return
        tanh, sech, width = map(tower.symbol, (_TANH, _SECH, _WIDTH))
        square = ONE - tower[tanh] ** 2
        tower.relations[sech] = (2, square.top)
        rates = {tanh: square, sech: -tower[tanh] * tower[sech]}
        along = Differentiator(tower, lambda symbol: tower[width] * rates.get(symbol, ZERO))
        fit, seen = self._fit(tower, functions, along, [tanh, sech], width), []
        far = list(map(tower.substitution({tanh: ONE, sech: ZERO}), fit.formulas.values()))
        for conditions in (far, []):
            for values in fit.solutions(conditions):
                k = values.setdefault(_WIDTH, tower[width])
                if leading_sign(k) != ONE:  # the same wave as with -k
                    mirror = tower.substitution({tanh: -tower[tanh]})
                    values = {key: mirror(value) for key, value in values.items()} | {_WIDTH: -k}
                if values not in seen and tower.symbols_in(*values.values()) & {tanh, sech}:
                    seen.append(values)
                    yield _written_wave(tower, values, z)

    def _is_single(self) -> bool:
        return not (self.equations.exprs[1:] or self.unknowns[1:] or self._has_conjugates())

    def _has_conjugates(self) -> bool:
        return any(name.startswith(BAR) for name, _ in self.equations.jets().values())

    def _degree(self, tower: Tower, wanted: int) -> int:
        """Only constants are tried where the unknowns stand inside functions."""
        held = {i for expr in self.equations.exprs for i in tower.convert(expr).variables()}
        jets = set(map(tower.symbol, self.equations.jets()))
        if not self.order or held.intersection(tower.depending_on(jets)) - jets:
            return 0
        return min(wanted, 2) if self.unknowns[1:] else wanted

    def _fit(
        self,
        tower: Tower,
        functions: Sequence[Ratio],
        along: Differentiator,
        variables: Sequence[int],
        width: int | None = None,
    ) -> Fit:
        """Where an equation holds a conjugate, only real solutions are sought."""
        fit = Fit(tower, dict.fromkeys(self.unknowns, functions), self.spare, width)
        jets = {
            tower.symbol(jet): successive_derivatives(
                fit.formulas[name.removeprefix(BAR)], along, n + 1
            )[n]
            for jet, (name, orders) in self.equations.jets().items()
            for n in [sum(orders)]
        }
        put = tower.substitution(jets)
        varying = [*variables, *[tower.symbol(UNIT)] * self._has_conjugates()]
        fit.require([put(tower.convert(expr)) for expr in self.equations.exprs], varying)
        return fit


def _on_its_support(tower: Tower, solution: Ratio) -> list[Expr]:
    """An even power undid a root, and so holds for one sign of its base. `lift` tells which."""
    written = tower.write(solution, factored=True)
    for power in sympy.Mul.make_args(written):
        base, exponent = power.as_base_exp()
        if base.is_Add and exponent.is_even and exponent > 0:
            sides = (entry_at("max(z, 0)", sign * base) for sign in (1, -1))
            return [written / power * side**exponent for side in sides]
    return [tower.write(solution)]


def _written_wave(tower: Tower, values: Mapping[Symbol, Ratio], z: Symbol) -> ClosedForm:
    """Write the factors 1 - tanh^2 as sech^2."""
    square, found = tower.convert(1 - _TANH**2), {}
    phase = tower.write(values[_WIDTH], factored=True) * z
    functions = {_TANH: sympy.tanh(phase), _SECH: 1 / sympy.cosh(phase)}
    for key, value in values.items():
        power = 0
        while value and value.top.divided(square.top) is not None:
            value, power = value / square, power + 2
        found[key] = substitute(tower.write(value, factored=True) * _SECH**power, functions)
    return found
