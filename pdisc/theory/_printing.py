"""The titles and rows that groups, actions and frames share when they print."""

from __future__ import annotations

from typing import Any

import sympy

from pdisc._formula.printing import text

from ._charts.chart import Chart
from ._charts.conjugated import ConjugatedChart
from ._charts.definition import Definition
from ._charts.jets import JetChart
from ._charts.nodes import MeshChart
from ._complex import joined_table, parts_among


def group_title(name: str | None, definition: Definition) -> str:
    kind = "pseudo-group" if definition.functions else "Lie group"
    return f"{kind} {name}" if name else kind


def action_title(name: str | None, chart: Chart) -> str:
    group = group_title(name, chart.definition)
    if isinstance(chart, JetChart):
        return f"{group}, prolonged to derivatives in {text(chart.base)}"
    assert isinstance(chart, MeshChart)
    if chart.differences is None:
        return f"{group}, as a product action"
    names = dict.fromkeys(rule.name for rule in chart.rules) or ["forward"]
    how = ", closed by conjugation" if isinstance(chart, ConjugatedChart) else ""
    return f"{group}, with {' and '.join(names)} differences{how}"


def group_rows(definition: Definition) -> list[tuple[Any, Any]]:
    images = {sympy.Symbol(v): definition.to_user(x) for v, x in definition.written.items()}
    images = joined_table(images, parts_among(definition.dependent), definition.independent)
    targets = (definition.target(variable.name) for variable in images)
    targets = (f"{name}new" if sympy.Symbol(name) in images else name for name in targets)
    rows = list(zip(map(sympy.Symbol, targets), images.values(), strict=True))
    return rows + [(head, definition.to_user(body)) for head, body in definition.heads().items()]
