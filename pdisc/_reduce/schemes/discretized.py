"""Generators as a scheme has them: with difference quotients for the derivatives of functions."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Collection, Sequence

import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._derive.derivation import Derivation
from pdisc._formula.printing import brief, text
from pdisc._formula.symbolic import names, substitute
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc.theory import PseudoGroup
from pdisc.theory._inside import chart_of
from pdisc.theory._lie.field.ratio import OutsideField
from pdisc.theory._lie.field.tidying import composed, tidied
from pdisc.theory._lie.field.tower import Tower, in_tower
from pdisc.theory._lie.flows import TIME, flow
from pdisc.theory._lie.printing import Components, shown

from .lattice import Nodes, label

FORBIDDEN = "The equations of the mesh forbid this"


class Discretized:
    """Some generators of a derivation's scheme, each paired with a shift.

    If the group holds X = f(x), all meshes in x are images of one another. A generator that bends
    that axis is then replaced by the shift of the mesh x[m] = m, and its rate kept in `bent`.
    """

    def __init__(
        self,
        derivation: Derivation,
        generators: Sequence[Components],
        shifts: Sequence[tuple[int, ...]],
    ) -> None:
        self.derivation, self.group = derivation, derivation.group
        self.mesh = chart_of(derivation.action).mesh
        self._variables = set(map(Symbol, self.mesh.axes))
        # Each function of the group that is the rate of a variable, with that variable.
        self._functions = {
            rate: variable
            for name, field in self.group.generators().items()
            for variable, rate in reversed(field.components.items())
            if isinstance(rate, AppliedUndef) and rate.name == name
        }
        #: The variables whose mesh the group can change at will, each with its function.
        self.relabelled = {
            x: call.name
            for call, x in self._functions.items()
            if call.args == (x,) and len(self.mesh.axes[x.name]) == 1
        }
        self.bent: dict[Symbol, Expr] = {}
        self.generators = list(map(self._discretized, generators, shifts))

    def _discretized(self, generator: Components, shift: tuple[int, ...]) -> Components:
        rates = {
            call.name: generator[x]
            for call, x in self._functions.items()
            if x in generator and names(generator[x]) & self._variables <= set(call.args)
        }
        own = self.group.generator(rates).components
        rest = {v: tidied(generator.get(v, 0) - rate) for v, rate in own.items()}
        self._require_symmetry(generator, rest := {v: x for v, x in rest.items() if x != 0})
        bent = {x: rates[f] for x, f in self.relabelled.items() if f in rates}
        if any(rate.diff(x, 2) != 0 for x, rate in bent.items()):
            if rest or len(bent) < len(rates):
                raise UndecidedError(
                    f"{brief(shown(generator))} bends the mesh in {text(list(bent))}, and may then "
                    "do nothing else."
                )
            steps = {x: shift[self.mesh.own_axis(x.name)] for x in bent}
            self.bent |= {x: bent[x] / step for x, step in steps.items() if step}
            rates = {self.relabelled[x]: sympy.S(step or 1) for x, step in steps.items()}
        base = {self.mesh.node(v.name, self.mesh.base): v for v in self._variables}
        found = {
            base[node]: tidied(substitute(rate, base) + rest.get(base[node], 0))
            for node, rate in self.derivation.action.generator(rates).components.items()
        }
        return {variable: rate for variable, rate in found.items() if rate != 0}

    def _require_symmetry(self, generator: Components, rest: Components) -> None:
        """The group's own functions need no check."""
        if not rest:
            return
        independent, dependent = self.group.independent, self.group.dependent
        group = PseudoGroup.from_generators([rest], independent=independent, dependent=dependent)
        if not group.check_mesh(mesh := self.derivation.action.mesh):
            raise InputError(
                f"{FORBIDDEN}: {brief(shown(generator))} does not keep {text(mesh)}. Derive the "
                "scheme with a group that holds it."
            )
        if not group.product_action(mesh).is_symmetry(list(self.derivation.equations)):
            raise InputError(
                f"The generator {brief(shown(generator))} is no symmetry of the scheme. "
                "`derivation.group.generators()` lists those that it was made to keep."
            )

    def values(self, solution: Nodes) -> dict[str, Expr]:
        """Return each variable at the old indices, on the mesh that the user's generators give."""
        if self.bent:
            return {name: self.carried(name, solution) for name in self.mesh.axes}
        return {name: tidied(solution.at(name, solution.indices.old)) for name in self.mesh.axes}

    def carried(self, name: str, solution: Nodes, free: Collection[Symbol] = ()) -> Expr:
        """Return a variable once the bent axes have their nodes, and the `free` ones have any."""
        element = {f: sympy.Function(f)(x) for x, f in self.relabelled.items()}
        image = self.derivation.action.transform(name, element)
        holders = {
            call: sympy.Dummy() for call in image.atoms(AppliedUndef) if call.name in element
        }
        places = {holders[call]: self._place(call.args[0], solution, free) for call in holders}
        image = solution.in_formula(substitute(image, holders), solution.indices.old)
        return tidied(composed(image, places))

    def _place(self, node: Expr, solution: Nodes, free: Collection[Symbol]) -> Expr:
        x, old = Symbol(label(node)), solution.indices.old
        index = old[self.mesh.own_axis(x.name)] + node.indices[0]
        if x not in free and x not in self.bent:
            return solution.in_formula(node, old)
        if x not in free:
            with contextlib.suppress(OutsideField):  # an arbitrary function's flow gives any mesh
                image = in_tower(functools.partial(_flow_of, x, self.bent[x]))
                return composed(image, {x: solution.origin(x.name), TIME: index})
        return node.base[index]


def _flow_of(variable: Symbol, rate: Expr, tower: Tower) -> Expr:
    index = tower.symbol(variable)
    return tower.write(flow(tower, {index: tower.convert(rate)})[index], factored=True)
