"""The formulas that undo a family of transformations."""

import pytest
import sympy

import pdisc
from pdisc.theory._frames.inverse import undone
from pdisc.theory._inside import chart_of

x, u, a, b = sympy.symbols("x u a b")
CHART = chart_of(pdisc.groups.euclidean)


@pytest.mark.parametrize(
    "images",
    [
        {u: (u + b) / (1 + a * u)},
        {u: u / sympy.sqrt(1 + a * u**2)},
        {u: sympy.log(sympy.exp(u) + a)},
        {x: x * sympy.cos(a) - u * sympy.sin(a), u: x * sympy.sin(a) + u * sympy.cos(a) + b},
        {x: x / (1 - a * x), u: u * sympy.sqrt(1 - a * x) * sympy.exp(b * x)},
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_it_undoes_them(images, sign):
    start = {x: 0.4 * sign, u: 0.9 * sign, a: 0.2 * sign, b: -0.3}
    moved = start | {v: image.subs(start) for v, image in images.items()}
    for variable, expr in undone(CHART, images, [a, b]).items():
        assert float(expr.subs(moved)) == pytest.approx(start[variable])


def test_what_has_no_formula_is_refused():
    with pytest.raises(pdisc.InputError, match="No formula"):
        undone(CHART, {u: u + a * sympy.sin(u)}, [a])
