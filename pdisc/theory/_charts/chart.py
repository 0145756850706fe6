"""A group acting on plain symbols, which is all that the algorithms know of an action."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._algebra.arbitrary import derivative_orders, from_sympy_derivatives
from pdisc._algebra.calculus import require_elementary, symbols_in
from pdisc._algebra.normal_form import LARGE_BUDGET, NormalForm, NotReal, require_real
from pdisc._algebra.numbers import Point, shown
from pdisc._formula.names import as_jets, looks_like_derivative
from pdisc._formula.printing import brief
from pdisc._formula.symbolic import leaves, substitute, to_sympy
from pdisc._runtime.errors import InputError

from .definition import Definition, GroupParameter
from .types import Formula

_Owner = TypeVar("_Owner")
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Chart(ABC):
    """Coordinates on jets or on meshes, with the image of each under the general element.

    Every coordinate, and every parameter of the group, is a plain symbol. Coordinates are
    independent: whatever a mesh or companion equation fixes has been eliminated. Any other symbol
    is a constant that the group leaves alone. Symbols are made as formulas first need them.

    `from_user` and `to_user` translate between these symbols and the user's ``u[1,0]`` or ``u_xy``.
    """

    parameters: dict[Symbol, GroupParameter]  # those met so far
    graph: Chart  # the same group on the derivatives u_x, u_xy, ...
    is_exact: bool  # all images are rational, so checks can use exact arithmetic

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.memory: dict[Any, Any] = {}  # see `remembered`
        self._images: dict[Symbol, Expr] = {}
        self._identities: dict[Symbol, Expr] = {}

    @abstractmethod
    def leaf_from_user(self, leaf: Expr) -> Expr | None:
        """Return a name or node in coordinates, or None if it is no variable or derivative."""

    @abstractmethod
    def to_user(self, expr: Expr) -> Expr:
        """Write a formula in the names that the user knows."""

    @abstractmethod
    def user_parameters(self, exprs: Sequence[Expr]) -> dict[Expr, Expr]:
        """Return the parameters that the user sees in some formulas, each in the chart's own."""

    @abstractmethod
    def is_coordinate(self, symbol: Symbol) -> bool:
        """Tell a coordinate from a parameter or a constant."""

    @abstractmethod
    def order(self, coordinate: Symbol) -> int:
        """Return the order of the first jet that holds a coordinate, and 0 for other symbols."""

    @abstractmethod
    def coordinates(self, order: int) -> list[Symbol]:
        """Return the coordinates of the jet of an order."""

    @abstractmethod
    def probe_coordinates(self) -> list[Symbol]:
        """Return enough coordinates to pin down every parameter that acts on the base point."""

    @abstractmethod
    def acting_parameters(self, order: int) -> dict[Expr, Expr]:
        """Return, by name, the quantities that must be the identity's for the action to be free."""

    @abstractmethod
    def _new_image(self, coordinate: Symbol) -> Expr:
        """Work out what `image` simplifies and keeps."""

    def variable_of(self, coordinate: Symbol) -> str:
        """Name the variable whose values a coordinate is made of."""
        return str(coordinate.name)

    def is_step(self, symbol: Symbol) -> bool:
        """Tell whether a symbol is a variable's step along its own index, and so positive."""
        return False

    def with_consequences(self, equations: Sequence[Expr]) -> list[Expr]:
        """Add the equations that follow from these, and can bear on them."""
        return list(equations)

    def identity(self, symbol: Symbol) -> Expr | None:
        """Return a parameter's value at the identity, and None for any other symbol."""
        if symbol in self.parameters and symbol not in self._identities:
            value = self.parameters[symbol].value(self.definition.identity)
            self._identities[symbol] = NormalForm().reduce(value)
        return self._identities.get(symbol)

    def is_positive(self, symbol: Symbol) -> bool:
        """Steps are positive, and so are parameters that are positive at the identity."""
        identity = self.identity(symbol)
        return self.is_step(symbol) or bool(identity is not None and identity.is_positive)

    def algebra(
        self, *, parameters: bool = True, near: bool = False, budget: float = LARGE_BUDGET
    ) -> NormalForm:
        """Return a simplifier that knows the signs of steps and, if asked, of `parameters`."""
        positive = self.is_positive if parameters else self.is_step
        return NormalForm(positive, self.identity, near=near, budget=budget)

    def image(self, symbol: Symbol) -> Expr:
        """Return where the general element takes a coordinate. Other symbols stay."""
        if symbol not in self._images:
            if not self.is_coordinate(symbol):
                return symbol
            self._images[symbol] = self._simplified(self._new_image(symbol))
        return self._images[symbol]

    def _simplified(self, image: Expr) -> Expr:
        return self.algebra().tidy(image)

    def transform(self, expr: Expr) -> Expr:
        """Return F(g.z), not simplified."""
        return substitute(expr, {symbol: self.image(symbol) for symbol in symbols_in(expr)})

    def parameters_in(self, *exprs: Expr) -> list[Symbol]:
        return [symbol for symbol in symbols_in(*exprs) if symbol in self.parameters]

    def at_identity(self, expr: Expr) -> Expr:
        return substitute(expr, {p: self.identity(p) for p in self.parameters_in(expr)})

    def from_user(self, formula: Formula) -> Expr:
        """Read a user's formula into the chart's symbols."""
        expr = as_jets(
            to_sympy(formula, functions=True, declared=self.definition.names),
            self.definition.dependent,
            self.definition.independent,
        )
        expr = from_sympy_derivatives(expr)
        for call in sorted(expr.atoms(AppliedUndef), key=str):
            self.check_name(Symbol(derivative_orders(call)[0]))
        require_elementary(expr)
        require_real(expr)
        values = {}
        for leaf in sorted(leaves(expr), key=str):
            if (value := self.leaf_from_user(leaf)) is not None:
                values[leaf] = value
            else:
                self.check_name(leaf)
        in_chart = substitute(expr, values)
        if in_chart.has(sympy.zoo, sympy.nan):
            raise InputError(f"The formula {brief(formula)} divides by zero here.")
        return in_chart

    def check_name(self, leaf: Expr) -> None:
        """Refuse a name that is no coordinate, unless it can be a constant of the equation."""
        definition, name = self.definition, str(leaf)
        if name in (*definition.constants, *definition.signatures):
            raise InputError(
                f"{name!r} belongs to the group's elements, so it cannot stand in a formula that "
                "the group acts on. Give that parameter another name."
            )
        variables = definition.variables
        if name not in definition.fixed and (
            leaf.is_Indexed
            or name in map(definition.target, variables)
            or looks_like_derivative(name, variables, definition.independent)
        ):
            raise InputError(
                f"The name {name!r} is unknown: the variables are {', '.join(variables)}, with "
                f"derivatives such as {definition.dependent[0]}_{definition.independent[0]}."
            )

    def tidy_for_user(self, expr: Expr) -> Expr:
        try:
            return self.to_user(self.algebra().tidy(expr))
        except (ZeroDivisionError, NotReal):
            raise InputError("The formula is nowhere real and finite.") from None

    def describe(self, point: Point, *exprs: Expr) -> dict[str, Any]:
        """Give the values that some formulas read, under the names that the user knows."""
        given = [s for s in symbols_in(*exprs) if s not in self.parameters]
        element = self.user_parameters(exprs)
        given += [s for s in symbols_in(*element.values()) if s not in self.parameters]
        names = symbols_in(*map(self.to_user, given))
        values = {name: self.leaf_from_user(name) for name in names}
        found = {"point": {n: shown(point(n if v is None else v)) for n, v in values.items()}}
        if element:
            found["element"] = {name: shown(point(value)) for name, value in element.items()}
        return found


def remembered(
    function: Callable[Concatenate[_Owner, _Arguments], _Result],
) -> Callable[Concatenate[_Owner, _Arguments], _Result]:
    """Work out a function of a chart, or of a part of one, once for the same arguments.

    The result lives, and is pickled, with its owner.
    """

    @functools.wraps(function)
    def call(owner: _Owner, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        memory, name = vars(owner).setdefault("memory", {}), function.__name__
        key = (name, args, *kwargs.items()) if args or kwargs else name
        if key not in memory:
            memory[key] = function(owner, *args, **kwargs)
        return cast(_Result, memory[key])

    return call
