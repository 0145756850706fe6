"""Complex equations in the finder, and complex formulas in groups."""

import math

import pytest
import sympy
from sympy import I
from sympy.abc import q, t, x

import pdisc
from pdisc import PseudoGroup

NLS = "i*q_t + q_xx + abs(q)^2*q = 0"
DAVEY_STEWARTSON = ["i*q_t + q_xx - q_yy = (abs(q)^2 + w)*q", "w_xx + w_yy = -2*(abs(q)^2)_xx"]


def acting(**images):
    return PseudoGroup({"x": "x", "t": "t", "q": "q", **images}, dependent="q")


@pytest.mark.parametrize(
    ("equation", "dimension"),
    [
        (NLS, 5),
        ("1j*q_t + q_xx + abs(q)^4*q = 0", 6),  # with the projective map
        ("i*q_t + q_xx + F(abs(q))*q = 0", 4),
        ("A_t = A + (1 + i*b)*A_xx - (1 + i*c)*abs(A)^2*A", 3),
        ("i*q_t + q_xx = 0", math.inf),
    ],
)
def test_dimensions(equation, dimension):
    assert pdisc.symmetries(equation).dimension == dimension


def test_results_come_back_complex():
    found = pdisc.symmetries(NLS)
    shift, _, phase, _, boost = found.generators
    assert found.dependent == ("q",)
    assert boost.components == {x: 2 * t, t: 0, q: I * x * q}
    assert sympy.expand(boost("q_x")) == I * q + I * x * sympy.Symbol("q_x")
    assert shift.bracket(boost) == phase
    assert "i was read as the imaginary unit" in repr(found)
    assert "imaginary" not in repr(pdisc.symmetries(NLS.replace("i*", "1j*")))
    assert found.group.is_symmetry(NLS)
    assert found.group.transform("q", {"c5": 1}) == q * sympy.exp(I * x + I * t)
    assert PseudoGroup.from_generators([phase], independent="x, t", dependent="q").is_symmetry(NLS)


def test_davey_stewartson_has_four_functions_of_time():
    found = pdisc.symmetries(DAVEY_STEWARTSON)
    assert (found.dependent, len(found.generators), found.constraints) == (("q", "w"), 4, ())
    assert found.group.name is None


@pytest.mark.slow
def test_the_whole_group_of_davey_stewartson_keeps_it():
    with pdisc.theory.time_limit(300):
        assert pdisc.symmetries(DAVEY_STEWARTSON).group.is_symmetry(DAVEY_STEWARTSON)


@pytest.mark.parametrize(
    ("images", "holds"),
    [
        ({"x": "x + a"}, True),
        ({"q": "exp(i*a)*q"}, True),
        ({"q": "exp(1j*a)*q"}, True),
        ({"x": "a*x", "t": "a^2*t", "q": "q/a"}, True),
        ({"x": "x + 2*a*t", "q": "q*exp(i*(a*x + a^2*t))"}, True),
        ({"x": "x + 2*a*t", "q": "q*exp(i*(a*x - a^2*t))"}, False),
        ({"q": "exp(a)*q"}, False),
        ({"q": "exp(i*f(t))*q"}, False),
        ({"q": "q + i*a"}, False),
    ],
    ids=str,
)
def test_is_symmetry(images, holds):
    assert acting(**images).is_symmetry(NLS).holds is holds


def test_a_phase_keeps_the_modulus_but_not_the_square():
    phase = acting(q="exp(i*a)*q")
    assert phase.is_invariant("abs(q)")
    assert phase.is_invariant("q_x/q")
    assert not phase.is_invariant("q^2")
    assert phase.is_symmetry("q_t = q_xx")
    assert not phase.is_symmetry("q_t = q_xx + conj(q)")


@pytest.mark.parametrize("images", [{"x": "x + i"}, {"q": "q + i"}], ids=str)
def test_i_is_a_constant_where_it_can_be_nothing_else(images):
    assert list(acting(**images).generators()) == ["i"]


def test_a_complex_place_is_refused():
    with pytest.raises(pdisc.InputError, match="only an unknown can be"):
        acting(x="x + 1j*a")
