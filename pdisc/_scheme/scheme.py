"""A user's own four-point scheme."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import sympy

from pdisc._formula.equations import Formulas
from pdisc._formula.printing import equation as with_two_sides
from pdisc._formula.printing import latex, text
from pdisc._formula.symbolic import node
from pdisc._runtime.errors import InputError
from pdisc._runtime.forking import remembered
from pdisc._runtime.pickling import PublicCall
from pdisc._runtime.time_limit import timed

from .discretization import UserScheme
from .equation import Equations, Names, discretized, read_differences
from .limit import limits_of
from .parameters import Given, Parameter, gathered, names_in, read_parameters, require_set
from .region import Region, guessed_region

_NO_LIMIT = (
    "The scheme tends to no PDE as its cells shrink, or to one that depends on their shape. Write "
    "its steps as x[1] - x[0] and y[1] - y[0], not as numbers or parameters."
)


class Scheme:
    r"""A four-point scheme $E(u_{00}, u_{10}, u_{01}, u_{11}, x_0, x_1, y_0, y_1) = 0$.

    `march` and `relax` take it as their ``scheme``. It is solved for the unknown value by a
    formula where there is one, and otherwise by Newton's method in each cell, on the branch that
    belongs to the PDE. The first use from each corner compiles it. Schemes are immutable.

    Parameters
    ----------
    equation : str or SymPy expression or equation, or for a system a list of them
        In ``u[0,0]``, ``u[1,0]``, ``u[0,1]``, ``u[1,1]``, the nodes ``x[-1]`` to ``x[2]`` and
        ``y[-1]`` to ``y[2]``, and parameters. A bare ``x`` or ``y`` is the centre of the cell. The
        unknowns and the variables may have other names.
    parameters : mapping, optional
        A value for each parameter: a number; a formula in x, y and other parameters; a callable of
        x and y; or an array of shape ``(len(x) - 1, len(y) - 1)`` with a value to a cell, where
        either length may be 1.
    **values
        The same, by keyword.

    Raises
    ------
    InputError
        If the stencil is wider, ``u[1,1]`` is missing, a parameter is unset or a function unknown.

    Examples
    --------
    >>> import numpy as np, pdisc
    >>> scheme = pdisc.Scheme(
    ...     "u[1,1] - u[1,0] - u[0,1] + u[0,0] = a*(x[1]-x[0])*(y[1]-y[0])*(u[1,0] + u[0,1])/2",
    ...     a=1.0,
    ... )
    >>> scheme.limit, scheme.order
    (-a*u + u_xy, 2)
    >>> x = np.linspace(0, 1, 201)
    >>> round(float(pdisc.march(x, x, "exp(x + y)", scheme=scheme).u[-1, -1]), 3)
    7.389
    """

    name = "given"
    _discretization: UserScheme

    @timed
    def __init__(
        self, equation: Formulas, parameters: Mapping[Any, Given] | None = None, **values: Given
    ) -> None:
        given = gathered(parameters, values)
        self._discretization = _with_values(*read_differences(equation, given), given)

    @classmethod
    @timed
    def from_pde(
        cls, equation: Formulas, parameters: Mapping[Any, Given] | None = None, **values: Given
    ) -> Scheme:
        r"""A scheme of second order, on any mesh, for $u_{xy} = F(x, y, u, u_x, u_y)$.

        The PDE is taken at the centre of the cell, with $u = (u_{10} + u_{01})/2$, and with each
        first derivative as the mean of the quotients along two sides.

        Parameters
        ----------
        equation : str or SymPy expression or equation, or for a system a list of them
            The PDE, which need not be solved for ``u_xy``, or else F alone. With other names than
            x and y, the axes are in alphabetical order, but with x first and t last.
        parameters, **values
            As for `Scheme`.

        Examples
        --------
        >>> import pdisc
        >>> pdisc.Scheme.from_pde("u_xy = sin(u) - damping*u_x", damping=0.1).order
        2
        """
        given = gathered(parameters, values)
        return holding(_with_values(*discretized(equation, given), given, least_order=2), cls)

    @timed
    def with_parameters(
        self, parameters: Mapping[Any, Given] | None = None, **values: Given
    ) -> Scheme:
        """The same equation with some values changed. New numbers and arrays compile nothing.

        Examples
        --------
        >>> import pdisc
        >>> pdisc.Scheme.from_pde("u_xy = a*u", a=1).with_parameters(a=2).parameters["a"]
        2.0
        """
        own = self._discretization
        changed = read_parameters(
            gathered(parameters, values), own.called, own.templates + own.equations
        )
        merged = own.parameters | changed
        formulas = [value for value in merged.values() if isinstance(value, sympy.Expr)]
        needed = names_in([*own.templates, *formulas]) | changed.keys()
        kept = {name: value for name, value in merged.items() if name in needed}
        changed_scheme = UserScheme(own.templates, kept, own.called, own.least_order, own.region)
        return holding(changed_scheme, type(self))

    @property
    def equation(self) -> sympy.Expr:
        """A SymPy expression that is zero on solutions: the first, for a system.

        Numbers, arrays and callables stand in it by name. The mesh is called x and y in it, and a
        single unknown u.
        """
        return self.equations[0]

    @property
    def equations(self) -> tuple[sympy.Expr, ...]:
        """One such expression for each unknown."""
        return self._discretization.equations

    @property
    def mesh(self) -> tuple[sympy.Equality, ...]:
        """The equations of the mesh, which is rectangular."""
        x, y = self._discretization.variables
        ends = (node(x, 0, 1), node(x, 0, 0)), (node(y, 1, 0), node(y, 0, 0))
        return tuple(with_two_sides(*pair) for pair in ends)

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """The value of each parameter, read-only."""
        return MappingProxyType(self._discretization.parameters)

    @property
    @remembered
    @timed
    def limit(self) -> sympy.Expr | tuple[sympy.Expr, ...]:
        """The PDE that the scheme tends to: an expression in u, u_xy and their like that is 0.

        It is the leading term of the equation as the cell shrinks, without its power of the steps.
        A system has one for each equation. If the scheme tends to no PDE, this is an InputError.
        """
        own = self._discretization
        if not own.tends_to_pde:
            raise InputError(_NO_LIMIT)
        inside = limits_of(own.equations, own.called.inside, own.coefficients.values)
        limits = tuple(map(own.called.as_called, inside))
        return limits if limits[1:] else limits[0]

    @property
    def order(self) -> int:
        """The order of accuracy on solutions, about the centre of the cell: 1, or 2 for 2 or more.

        Arrays count as values at the centres. If the scheme tends to no PDE, this is an InputError.
        """
        if self._discretization.order is None:
            raise InputError(_NO_LIMIT)
        return self._discretization.order

    def __repr__(self) -> str:
        sides = [text(with_two_sides(equation)) for equation in self.equations]
        values = "".join(
            f", {name}={_in_brief(value)}"
            for name, value in self.parameters.items()
            if not isinstance(value, sympy.Expr)
        )
        return f"Scheme({sides if sides[1:] else sides[0]!r}{values})"

    def _repr_latex_(self) -> str:
        rows = r" \\ ".join(latex(with_two_sides(equation)) for equation in self.equations)
        return rf"$$\begin{{array}}{{l}}{rows}\end{{array}}$$"

    def __reduce__(self) -> tuple[object, ...]:
        own = self._discretization
        state = own.templates, own.parameters, tuple(own.called), own.least_order
        return PublicCall("Scheme._restore"), (*state, tuple(own.region))

    @staticmethod
    def _restore(
        templates: Equations,
        parameters: dict[str, Parameter],
        called: Any,
        least_order: int,
        region: Any = None,
    ) -> Scheme:
        """Pickles call this, so its arguments must stay as they are."""
        known = guessed_region(templates, least_order) if region is None else Region(*region)
        return holding(UserScheme(templates, parameters, Names(*called), least_order, known))


def _in_brief(value: object) -> str:
    return f"<array of shape {value.shape}>" if hasattr(value, "shape") else str(value)


def holding(discretization: UserScheme, cls: type[Scheme] = Scheme) -> Scheme:
    scheme = cls.__new__(cls)
    vars(scheme).update(_discretization=discretization)
    return scheme


def _with_values(
    templates: Equations, called: Names, given: Mapping[str, Given], least_order: int = 0
) -> UserScheme:
    scheme = UserScheme(templates, read_parameters(given, called, templates), called, least_order)
    require_set(scheme.equations, scheme.parameters)
    return scheme
