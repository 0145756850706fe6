"""`derive(equation)`, which finds the symmetries and goes down a ladder of their subgroups."""

import itertools
import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import pdisc
from pdisc import InputError, derive
from pdisc._runtime import time_limit as time_limits
from pdisc._runtime.time_limit import spend


@pytest.mark.slow
def test_the_whole_pseudo_group_is_found_and_kept():
    found = pickle.loads(pickle.dumps(derive("u_xy = exp(u)", order=2)))
    assert found.group.is_invariant("u_xy*exp(-u)") and len(found.group.generators()) == 2
    assert dict(found.steps)["Left out"] == "nothing"
    x = np.linspace(1, 2, 101)
    sol = pdisc.march(x, x, "log(2/(x + y)^2)", scheme=found.scheme)
    np.testing.assert_allclose(sol.u, np.log(2 / (x[:, None] + x) ** 2), atol=2e-5)


def test_superposition_is_left_out_with_the_reason():
    found = derive("u_xy = u", order=2)
    assert "must solve a differential equation" in dict(found.steps)["Left out"]
    assert "must solve a differential equation" in str(found)
    assert found.group.is_symmetry("u_xy = u") and not found.group.is_symmetry("u_xy = 1")


def test_a_group_without_joint_invariants_gives_way_to_the_next():
    found = derive("u_t = x*u_x", order=2)
    assert "The full group gave no scheme" in str(found)
    assert found.order == 2 and found.stability


def test_work_and_not_time_ends_a_rung(monkeypatch):
    closed_action, seen = pdisc._derive.one_group.closed_action, []

    def costly_at_first(group, *arguments):
        seen.append(group)
        spend(10**9 * (len(seen) == 1))
        return closed_action(group, *arguments)

    monkeypatch.setattr("pdisc._derive.one_group.closed_action", costly_at_first)
    found = derive("u_t + u*u_x = u_xx", order=2)
    assert found.group is seen[1] and len(found.group.generators()) == 4
    assert "more work" in dict(found.steps)["Left out"]


def generators_of(derivation):
    return len(derivation.group.generators())


@pytest.mark.parametrize(
    ("equation", "order", "count", "invariant"),
    [
        ("u_xxx/u_x - 3/2*(u_xx/u_x)^2 = sin(x)", 2, 3, "u_xxx/u_x - 3/2*(u_xx/u_x)^2"),
        ("u_xx + u_yy = exp(u)", 1, 4, "(u_x^2 + u_y^2)*exp(-u)"),
        pytest.param("u_tt = u_xx", 2, 8, None, marks=pytest.mark.slow),
    ],
)
def test_groups_beside_the_ladder_are_kept(equation, order, count, invariant):
    """The maps of Moebius, the rotations and Lorentz's boost."""
    with pdisc.theory.time_limit(3600):
        found = derive(equation, order=order)
        assert generators_of(found) == count and found.action.is_symmetry(found.equations)
        assert invariant is None or found.group.is_invariant(invariant)
    assert found.order == order


@pytest.mark.slow
def test_a_larger_group_does_not_cost_the_levels_of_time():
    with pdisc.theory.time_limit(3600):
        found = derive(["p_t = q_x", "q_t = p_x"], order=2)
    assert "t[1, 0]" in str(found.action.mesh) and "gives a scheme too" in str(found)


def test_running_out_of_time_chooses_no_group_and_is_not_remembered(monkeypatch):
    equation, clock = "u_xxx/u_x - 3/2*(u_xx/u_x)^2 = cos(x)", itertools.count()
    monkeypatch.setattr(time_limits, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    for ticks in (1.7**power for power in itertools.count(8)):  # one for each look at the clock
        try:
            with pdisc.theory.time_limit(ticks):
                found = derive(equation)
            break
        except pdisc.UndecidedError as error:
            assert "found no answer" in str(error)
    monkeypatch.undo()
    assert ticks > 1000 and generators_of(found) == 3 and "answer" not in str(found.steps[-1])


def test_an_equation_without_symmetry_is_refused():
    with pytest.raises(InputError, match="No group of the equation's symmetries"):
        derive("u_xx = 6*u^2 + x")


def test_an_arbitrary_function():
    found = derive("u_xy = F(u)", order=2)
    assert found.order == 2 and len(found.group.generators()) == 3


def test_the_group_that_was_given_is_the_one_used():
    assert derive("u_y = u", pdisc.groups.lie).group is pdisc.groups.lie
