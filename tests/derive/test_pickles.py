"""A derivation pickles by public names alone, and comes back whole."""

import pickle
import pickletools

import pytest
import sympy

import pdisc
from pdisc import derive, groups

LIOUVILLE = "u*u_xy - u_x*u_y = u^3"
CALLS = {
    "the paper's": lambda: derive(LIOUVILLE, groups.liouville),
    "with roots": lambda: derive("u_xy = a*exp(u)", order=2, parameters={"a": 2}),
    "with a switch": lambda: derive("u_xy = max(u, 0)"),
    "on a moving mesh": lambda: derive("u_t + u*u_x = u_xx", groups.burgers, order=2),
    "an ODE": lambda: derive("u_xxx/u_x - 3/2*(u_xx/u_x)^2 = 2", groups.sl2, order=2),
    "with a section": lambda: derive("u_y = u", groups.lie, cross_section=["x[0] = 0", "u = 1"]),
}


@pytest.mark.parametrize("name", CALLS)
def test_round_trip(name):
    own = CALLS[name]()
    stored = pickle.dumps(own)
    words = [word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)]
    assert not [word for word in words if word.startswith("pdisc.")]
    copy = pickle.loads(pickle.dumps(pickle.loads(stored)))
    assert type(copy) is pdisc.Derivation and repr(copy) == repr(own)
    assert (copy.equations, copy.order, repr(copy.stability)) == (
        own.equations,
        own.order,
        repr(own.stability),
    )
    assert [repr(step.verdict) for step in copy.steps] == [repr(s.verdict) for s in own.steps]
    assert (type(copy.scheme), repr(copy.scheme)) == (type(own.scheme), repr(own.scheme))
    assert repr(copy.action) == repr(own.action)
    assert copy.frame.cross_section == own.frame.cross_section
    for parameter, value in own.frame.parameters.items():
        assert sympy.cancel(copy.frame.parameters[parameter] - value) == 0
    assert copy.frame.action is copy.action and copy.action.is_symmetry(copy.equations)
    assert not hasattr(copy, "absent")


def test_a_loaded_frame_grows_where_a_formula_needs_it():
    copy = pickle.loads(pickle.dumps(derive(LIOUVILLE, groups.liouville)))
    assert copy.action.is_invariant(copy.frame.invariantize("u[2,1]"))
