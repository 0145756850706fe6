import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference_loops import asymmetric, graded, on_mesh

import pdisc
from pdisc.solutions import exponential, general, rational, secant


def equation_over_u_cubed(u, x, y, h=1e-4):
    corners = [np.log(np.abs(u(x + i * h, y + j * h))) * i * j for i in (-1, 1) for j in (-1, 1)]
    return sum(corners) / (4 * h**2 * u(x, y))


@pytest.mark.parametrize("u", [rational, secant, exponential, general("sin(x)", "y^3 + 2")])
def test_they_solve_the_equation(u):
    x, y = np.array([0.3, 1.1, 2.0]), np.array([0.4, 0.9, 0.7])
    assert_allclose(equation_over_u_cubed(u, x, y), 1, rtol=1e-5)
    assert_allclose(equation_over_u_cubed(lambda s, t: 2 * u(s, t), x, y), 0.5, rtol=1e-5)


@pytest.mark.parametrize(
    "arguments",
    [
        ("x + x^3/3", "exp(y)"),
        (lambda x: x + x**3 / 3, np.exp),
        (lambda x: np.real(x + x**3 / 3), "exp(y)", lambda x: 1 + x**2),
    ],
)
def test_general_from_formulas_or_functions(arguments):
    x, y = graded(5, 7)
    assert_allclose(on_mesh(general(*arguments), x, y), on_mesh(asymmetric, x, y), rtol=1e-14)


@pytest.mark.parametrize("f", [np.abs, lambda x: x + np.abs(x) ** 2, np.cbrt])
def test_a_function_that_a_complex_step_would_get_wrong_is_refused(f):
    with pytest.raises(pdisc.InputError, match="df="):
        general(f, np.exp)(np.array([1.0, 2.0]), 0.5)


@pytest.mark.parametrize(
    "f", [np.sin, np.tanh, lambda x: x**3, lambda x: 1e9 + x, lambda x: np.exp(x) - 1]
)
def test_a_complex_step_works_where_the_slope_is_small(f):
    x = np.array([0, np.pi / 2, 30, 1e-12])
    for nodes in (x, *x):
        slope = (f(nodes + 1e-30j)).imag * 1e30
        assert_allclose(
            general(f, np.exp)(nodes, 1), 2 * slope * np.e / (f(nodes) + np.e) ** 2, atol=1e-50
        )


def test_the_exponential_far_out():
    assert exponential(300, 300) == pytest.approx(2 * np.exp(-600))
