"""Complex equations, which `derive` splits into real ones."""

import numpy as np
import pytest

import pdisc
from pdisc import InputError, PseudoGroup, derive

X = np.linspace(0, 1, 41)
SHIFTS = PseudoGroup({"x": "x + a", "y": "y + b", "u": "u"})


@pytest.mark.parametrize(
    ("equation", "group", "values", "c"),
    [
        ("u_xy = i*u", None, None, 1j),
        ("u_xy = 2j*u", SHIFTS, None, 2j),
        ("u_xy = c*u", None, {"c": 1 - 2j}, 1 - 2j),
        ("u_xy = c*u", SHIFTS, {"c": np.complex128(1 - 2j)}, 1 - 2j),
        ("u_xy = i*c*u", SHIFTS, {"c": 3}, 3j),
    ],
)
def test_the_scheme_solves_the_complex_equation(equation, group, values, c):
    found = derive(equation, group, order=2, parameters=values)
    assert found.group.dependent == ("uRe", "uIm") and found.order == 2
    data = {
        "uRe": lambda x, y: np.exp(c * x + y).real,
        "uIm": lambda x, y: np.exp(c * x + y).imag,
    }
    sol = pdisc.march(X, X, data, scheme=found.scheme, tol=1e-9)
    exact = np.exp(c * X[:, None] + X)
    np.testing.assert_allclose(sol["uRe"] + 1j * sol["uIm"], exact, atol=1e-7)


@pytest.mark.parametrize("group", [None, SHIFTS])
def test_an_i_with_a_value_is_a_parameter(group):
    scheme = derive("u_xy = i*u", group, order=2, parameters={"i": 2}).scheme
    sol = pdisc.march(X, X, "exp(2*x + y)", scheme=scheme)
    assert sol.u[-1, -1] == pytest.approx(np.exp(3), rel=1e-3)


def test_the_nonlinear_schroedinger_equation_keeps_its_phase():
    nls = "i*q_t + q_xx + abs(q)^2*q = 0"
    found = derive(nls, PseudoGroup({"x": "x + a", "t": "t + b", "q": "exp(i*c)*q"}, "q"), order=2)
    assert found.order == 2 and found.stability.claim == "stable for every step"
    assert len(found.equations) == 2 and found.action.is_symmetry(found.equations)
    with pytest.raises(InputError, match="not a symmetry"):
        derive(nls, PseudoGroup({"x": "x", "t": "t", "q": "q + c"}, "q"))


@pytest.mark.slow
def test_all_five_of_its_symmetries_are_found_and_kept():
    with pdisc.theory.time_limit(3600):
        found = derive("i*q_t + q_xx + abs(q)^2*q = 0", order=2)
    assert len(found.group.generators()) == 5 and found.stability


def test_a_naive_scheme_is_given_for_each_part():
    with pytest.raises(InputError, match=r"naive needs 2 formula.*in real parts"):
        derive("u_xy = i*u", SHIFTS, naive="u_xy = i*u")
