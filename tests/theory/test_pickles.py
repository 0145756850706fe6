"""The theory's objects come back from a pickle that names no private module."""

import pickle
import pickletools

import pytest

import pdisc
from pdisc import PseudoGroup, groups
from pdisc.theory._closing import conjugated


def restored(value):
    data = pickle.dumps(value)
    words = [word for _, word, _ in pickletools.genops(data) if isinstance(word, str)]
    assert not [word for word in words if word.startswith("pdisc.") and "._" in word]
    with pdisc.theory.time_limit(300):
        return pickle.loads(data)


NAMED = {"e(x, y)": "y*f'(x) + g(x)"}
MAKERS = {
    "constants": lambda: PseudoGroup({"x": "x + a", "u": "b^n*u"}, parameters="n", name="mine"),
    "named function": lambda: PseudoGroup({"x": "f(x)", "y": "e", "u": "u + e_x/f'"}, where=NAMED),
    "identity": lambda: PseudoGroup({"x": "log(f(x))", "u": "u"}, identity={"f": "exp(x)"}),
    "complex": lambda: PseudoGroup({"x": "x", "q": "exp(i*a)*q"}, dependent="q"),
    "jets": lambda: groups.lie.prolong(["s", "t"], ["x_t = 0", "y_s = 0"]),
    "mesh": lambda: groups.lie.discretize("rectangular", "centered"),
    "product": lambda: groups.lie.product_action(),
    "frame": lambda: groups.lie.discretize().moving_frame(["x[0] = 0", "u[0,0] = 1"]),
    "field": lambda: groups.lie.generator({"f": 1}).bracket(groups.lie.generator({"f": "x^3"})),
    "field on a mesh": lambda: groups.lie.discretize().generator({"f": "x^2"}),
    "verdict": lambda: groups.lie.is_invariant("u_x + max(u, 1)"),
    "constraints": lambda: pdisc.symmetries("u_t = k*u_xx + heaviside(x)"),
    "complex equation": lambda: pdisc.symmetries("i*q_t + q_xx + abs(q)^2*q = 0"),
}


@pytest.mark.parametrize("name", MAKERS)
def test_it_prints_as_before(name):
    value = MAKERS[name]()
    assert repr(restored(value)) == repr(value)


def test_symmetries_still_work():
    found = pdisc.symmetries("u_t + u*u_x = u_xx")
    again = restored(found)
    assert again.generators == found.generators == restored(found.generators)
    assert again.jet_dimension(1) == 5
    assert repr(again.group) == repr(found.group) == repr(restored(found).group)
    assert repr(again.commutators()) == repr(found.commutators())
    assert restored(found.generators[1]).bracket(again.generators[2]) == found.generators[0]


def test_a_frame_comes_back_as_far_as_it_had_grown():
    frame = groups.lie.moving_frame()
    frame.invariantize("u_xxy")
    assert restored(frame).cross_section == frame.cross_section
    assert frame.cross_section != groups.lie.moving_frame().cross_section


def test_a_group_keeps_its_way_to_discretize():
    assert "conjugation" in repr(restored(conjugated(groups.liouville)).discretize())
