"""The result of `derive`, and how it prints."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeAlias

import sympy
from sympy import Expr

from pdisc._formula.printing import Steps, equation, latex, text
from pdisc._runtime.pickling import PublicCall
from pdisc._runtime.time_limit import bounded, work_limit
from pdisc._scheme.scheme import Scheme
from pdisc.theory import DiscreteAction, Frame, PseudoGroup, Verdict
from pdisc.theory._charts.nodes import MeshChart
from pdisc.theory._charts.types import Accuracy
from pdisc.theory._checks.laws import closure
from pdisc.theory._checks.meshes import check_mesh
from pdisc.theory._frames.frame import ChartFrame

from .records import action_from, frame_from, record_of, section_of
from .runnable import UnsolvedScheme

Content: TypeAlias = str | Sequence[sympy.Basic]


class Step(tuple[str, Content]):
    """A title with its equations or its outcome, and the `verdict` of its check, if it has one."""

    verdict: Verdict | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return PublicCall("Derivation._restore_step"), (*self, self.verdict)


def step(title: str, content: Content | None = None, verdict: Verdict | None = None) -> Step:
    """Return a step. One that is only a check has its outcome for content."""
    if content is None:
        assert verdict is not None
        content = f"holds, by {verdict.method}"
    made = Step((title, content))
    made.verdict = verdict
    return made


@bounded
def written_steps(
    equations: Sequence[Expr],
    naive: Sequence[Expr],
    frame: ChartFrame,
    scheme: Sequence[Expr],
    verdicts: Mapping[str, Verdict],
    last: Sequence[Step],
) -> list[Step]:
    """Write out the steps. That simplifies formulas which only a reader needs, so it can wait."""
    chart, order = frame.chart, verdicts["Order"]
    assert isinstance(chart, MeshChart)
    lands = Verdict(
        True, "it takes the nodes to the cross-section", "substitution at random points"
    )
    return [
        step("Equation", list(map(equation, equations))),
        step("Symmetry", verdict=verdicts["Symmetry"]),
        step("Mesh", [written for written, _ in chart.mesh.equations()], check_mesh(chart)),
        step("Discretized action", [equation(*row) for row in chart.base_images()]),
        step("Closure", verdict=closure(chart)),
        step("Naive scheme", [equation(chart.to_user(expr)) for expr in naive]),
        step("Cross-section", frame.cross_section),
        step("Moving frame", [equation(*row) for row in frame.parameters().items()], lands),
        step("Conditions", frame.conditions()),
        step("Invariant scheme", list(map(equation, scheme))),
        step("Invariance", verdict=verdicts["Invariance"]),
        step("Consistency", verdict=verdicts["Consistency"]),
        step("Order", f"{order.claim}, by {order.method}", order),
        *last,
    ]


@dataclass(frozen=True, repr=False, eq=False)
class Derivation:
    """An invariant scheme, with the steps that led to it. Print it to see them.

    Attributes
    ----------
    group : PseudoGroup
        The symmetries that the scheme keeps. If `derive` chose them, the last steps say which it
        left out, and why.
    action : DiscreteAction
        The discretized action, with the equations of its `mesh`.
    frame : Frame
    equations : tuple of sympy.Expr
        One for each differential equation, zero on solutions of the scheme. They are joint
        invariants, except that a part of the group which only scales or mixes them may be left
        to do so. It keeps their solutions all the same.
    scheme : Scheme
        For `march`. Unless the result fills one cell of a rectangular mesh, this is a stand-in
        with `equation`, `equations` and `mesh`, which `march` refuses with the reason.
    order : int
        The order of accuracy on solutions and smooth meshes, about the centre of the stencil.
    stability : Verdict or None
        For evolution equations, von Neumann's analysis with frozen coefficients. It is true if the
        scheme is stable, and its `claim` gives the bound on the step if there is one.
    """

    group: PseudoGroup
    action: DiscreteAction
    frame: Frame
    equations: tuple[Expr, ...]
    scheme: Scheme | UnsolvedScheme
    order: Accuracy
    stability: Verdict | None
    _write_steps: Callable[[], Sequence[Step]]
    _notes: tuple[Step, ...] = ()  # on the choice of the group

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """A pair for each step: its title, and its equations or its outcome.

        Each pair also has a `verdict`, which is None if the step claims nothing.
        """
        return (*self._write_steps(), *self._notes)

    def __reduce__(self) -> tuple[object, ...]:
        with work_limit(math.inf):  # no clock may keep a result from being stored
            steps = self.steps
        results = self.equations, self.scheme, self.order, self.stability, steps
        action = record_of(self.action)
        return PublicCall("Derivation._restore"), (self.group, action, self._section(), *results)

    @staticmethod
    def _restore(group: PseudoGroup, action: Any, section: Any, *results: Any) -> Derivation:
        """Pickles call this and the next two, so their arguments must stay as they are."""
        *fields, steps = results
        made = Derivation.__new__(Derivation)
        vars(made).update(zip(("equations", "scheme", "order", "stability"), fields, strict=True))
        vars(made).update(group=group, action=action_from(action), steps=steps)
        vars(made).update(_cross_section=section, _write_steps=partial(tuple, steps))
        return made

    _restore_step = staticmethod(step)
    _restore_unsolved = staticmethod(UnsolvedScheme)

    def _section(self) -> dict[str, Any]:
        own = vars(self)
        return section_of(own["frame"]) if "frame" in own else own["_cross_section"]

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Frame:
            """A pickle holds only the cross-section, which is solved when the frame is wanted."""
            if name != "frame" or "_cross_section" not in vars(self):
                raise AttributeError(f"'Derivation' object has no attribute {name!r}")
            return vars(self).setdefault("frame", frame_from(self.action, self._section()))

    def _lines(self) -> list[tuple[str, list[object]]]:
        names = Steps([content for _, content in self.steps], self.action.group.independent)
        lines: list[tuple[str, list[object]]] = []
        for number, own in enumerate(self.steps, 1):
            title, content = own
            if isinstance(content, str):
                entries: list[object] = [*content.splitlines()]
            else:
                entries = list(map(names.named, content)) or ["none"]
                if own.verdict is not None:
                    entries.append(f"{own.verdict.claim}, by {own.verdict.method}")
            lines.append((f"{number}. {title}", entries))
        return [*lines, ("where", [names.definitions])] if names.definitions else lines

    def __repr__(self) -> str:
        return "\n".join(
            "\n    ".join([title, *map(text, entries)]) for title, entries in self._lines()
        )

    def latex(self) -> str:
        """Return the steps as a LaTeX array, for use in math mode."""
        rows = [
            row
            for title, entries in self._lines()
            for row in (latex(title), *(rf"\qquad {latex(entry)}" for entry in entries))
        ]
        return "\\begin{array}{l}\n" + " \\\\\n".join(rows) + "\n\\end{array}"

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"
