"""The reduced equations go to the solvers as they are, and their results come back."""

import json
import shlex

import numpy as np
import pytest

import pdisc
from pdisc._cli import help, main


def test_blasius():
    prandtl = "psi_y*psi_xy - psi_x*psi_yy = psi_yyy"
    found = pdisc.reduce(prandtl, {"x": "2*x", "y": "y", "psi": "psi"})
    sol = pdisc.solve_ode(found.equations, [0, 12], {"F": 0, "F_z": 0, "F_zz": 0.332057336215})
    psi, h = found.lift(sol)["psi"], 0.01
    assert psi(4, 20) == pytest.approx(20 - 2 * 1.7207876575)  # the displacement thickness
    k = np.arange(-3, 4)
    grid = psi(x=2 + h * k[:, None], y=3 + h * k)
    psi_x, psi_y = np.gradient(grid, h)
    psi_xy, psi_yy = np.gradient(psi_y, h)
    psi_yyy = np.gradient(psi_yy, h, axis=1)
    assert (psi_y * psi_xy - psi_x * psi_yy)[3, 3] == pytest.approx(psi_yyy[3, 3], rel=1e-3)
    with pytest.raises(pdisc.InputError, match="covers 0 to 12"):
        psi(1, 13)
    with pytest.raises(pdisc.InputError, match="has no value"):
        psi(-1, 1)
    other = pdisc.solve_ode("F_zzz + F*F_zz = 0", [0, 12], {"F": 0, "F_z": 0, "F_zz": 0.33})
    with pytest.raises(pdisc.InputError, match="does not solve"):
        found.lift(other)


def test_a_complex_soliton_is_computed_backward():
    found = pdisc.reduce("i*q_t + q_xx + 2*abs(q)^2*q = 0", {"t": 1, "q": "i*w*q"})
    sol = pdisc.solve_ode(found.equations, [0, -1], {"F": 2j, "F_x": 0}, parameters={"w": 4})
    assert found.lift(sol)["q"](-0.7, 3) == pytest.approx(2j * np.exp(12j) / np.cosh(1.4))


def test_a_run_in_one_variable_fewer():
    found = pdisc.reduce("u_t = nu*(u_xx + u_yy)", {"x": "a", "y": 1}, variables={"z": "x - a*y"})
    z, values = np.linspace(0, 2 * np.pi, 129), {"a": 2, "nu": 0.1}
    u = found.lift(pdisc.evolve(found.equations, z, [0, 1, 2], "sin(z)", parameters=values))["u"]
    x, y, t = np.linspace(-9, 9, 5)[:, None], np.array([0.3, 1]), np.array([1, 2])
    assert np.abs(u(x, y, t) - np.exp(-t / 2) * np.sin(x - 2 * y)).max() < 1e-6
    with pytest.raises(pdisc.InputError, match=r"is for a = 2\.0, not for 3"):
        found.lift(pdisc.evolve(found.equations, z, [0, 1], "sin(z)", parameters=values), {"a": 3})
    with pytest.raises(pdisc.InputError, match="times that the result kept"):
        u(0, 0, 1.5)
    with pytest.raises(pdisc.InputError, match="does not solve"):
        found.lift(pdisc.evolve("F_t = F_zz", z, [0, 1], "sin(z)"), values)


@pytest.mark.parametrize("line", help.COMMANDS["reduce"][1].splitlines()[1:])
def test_the_commands_in_the_help(line, capsys):
    assert main([*shlex.split(line)[1:], "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["equations"] and "ansatz: u = " in report["text"]
    wanted = ["erf(x/(2*sqrt(t)))", "c/(2*cosh(sqrt(c)*(x - c*t)/2)^2)", "-12/x^2"]
    assert report.get("lifted", report["solutions"][0])["u"] in wanted


@pytest.mark.parametrize("generator", ["x", "x = t", "v9", "x = 1, x = 2"])
def test_the_command_refuses_a_bad_generator(generator, capsys):
    assert main(["reduce", "u_t = u_xx", "-g", generator]) == 2
    assert capsys.readouterr().err.startswith("pdisc: error: ")
