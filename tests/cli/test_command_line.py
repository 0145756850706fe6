import json
import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import pdisc
from pdisc._cli import help, main

EXAMPLES = Path(__file__).parents[2] / "examples"
EXACT = "4*x*exp(y)/(x^2 + exp(y))^2"
X, Y = np.linspace(1, 2, 41), np.linspace(0, 1, 31)
MESH = "[mesh]\nx = { start = 1, stop = 2, nodes = 41 }\ny = { start = 0, stop = 1, nodes = 31 }\n"
DATA = f'boundary = "{EXACT}"\n{MESH}'
LATTICE = 'scheme = "lattice"\n'
PDE = 'equation = "u*u_xy - u_x*u_y = u^3"\n'
GROUP = """[group]\ny = "g(y)"\nu = "u/(f'(x)*g'(y))"\nx = "f(x)"\n"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs in an empty folder, and returns the status, the output and the errors."""
    monkeypatch.chdir(tmp_path)

    def command(*words, problem=None):
        if problem is not None:
            Path("p.toml").write_bytes(problem if isinstance(problem, bytes) else problem.encode())
        return main(list(map(str, words))), *capsys.readouterr()

    return command


@pytest.fixture
def solve(command):
    def solve(problem):
        status, _, errors = command("solve", "p.toml", "-o", "r.npz", problem=problem)
        assert (status, errors) == (0, "")
        return pdisc.load("r.npz")

    return solve


def python(code, *words):
    return subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True)


@pytest.mark.parametrize(
    "solver, options",
    [
        ("march", {"scheme": "mobius", "corner": "top-left", "every": [2, 5]}),
        ("closed_form", {"every": 4}),
        ("relax", {"scheme": "standard", "sweeps": 7}),
        ("solve_bvp", {"scheme": "invariant", "tol": 1e-10}),
    ],
)
def test_each_solver_gives_what_python_does(solve, solver, options):
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in options.items())
    found = solve(f'solver = "{solver}"\n{keys}{DATA}')
    assert np.array_equal(found.u, getattr(pdisc, solver)(X, Y, EXACT, **options).u)


@pytest.mark.parametrize(
    "equation",
    [
        "u_xy = a*u",
        "u[1,1] - u[1,0] - u[0,1] + u[0,0] = a*(x[1]-x[0])*(y[1]-y[0])*(u[1,0] + u[0,1])/2",
    ],
)
def test_own_equation_with_parameters(solve, equation):
    found = solve(
        f'equation = "{equation}"\nboundary = "exp(b*x + y)"\n{MESH}[parameters]\na = 0.5\nb = 0.5'
    )
    np.testing.assert_allclose(found.u, np.exp(X[:, None] / 2 + Y), rtol=1e-4)


def test_edges_as_formulas_on_each_side(solve):
    edges = "".join(f'{name} = "{EXACT}"\n' for name in ("bottom", "left", "top", "right"))
    found = solve(f'solver = "relax"\nscheme = "invariant"\n{MESH}[edges]\n{edges}')
    assert np.array_equal(found.u, pdisc.relax(X, Y, EXACT).u)


def test_edge_files_lie_beside_the_problem_and_give_the_mesh(command):
    x = X**2
    Path("case").mkdir()
    np.savetxt("case/bottom.csv", np.c_[x, 2 / x**2], delimiter=",", header="x,u")
    Path("case/p.toml").write_text(
        LATTICE + 'mesh.y = { start = 0, stop = "pi/4", nodes = 31 }\n'
        '[edges]\nbottom = { file = "bottom.csv" }\nleft = "2/(1 + y)^2"'
    )
    assert command("solve", "case/p.toml", "-o", "r.npz")[0] == 0
    found = pdisc.load("r.npz")
    assert np.array_equal(found.x, x) and found.y[-1] == np.pi / 4
    np.testing.assert_allclose(found.u, 2 / (x[:, None] + found.y) ** 2, rtol=2e-3)
    for source in ("case/p.toml", "case/bottom.csv"):
        assert "part of the problem" in command("solve", "case/p.toml", "-o", source)[2]


@pytest.mark.parametrize("nodes, cause", [(X[1:], "has 41 nodes.*has 40"), (X + 0.01, "Node 0")])
def test_an_edge_file_on_other_nodes(command, nodes, cause):
    np.savetxt("b.txt", np.c_[nodes, np.ones_like(nodes)])
    problem = f'{LATTICE}{MESH}[edges]\nbottom.file = "b.txt"\nleft = 1'
    assert re.search(cause, command("solve", "p.toml", problem=problem)[2])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_problem_files_from_windows(solve, encoding):
    text = f"# Température\n{LATTICE}{DATA}".replace("\n", "\r\n")
    assert np.array_equal(solve(text.encode(encoding)).u, solve(LATTICE + DATA).u)


@pytest.mark.parametrize(
    "problem, cause",
    [
        ('sheme = "lattice"\n' + DATA, "'sheme' is unknown. Did you mean 'scheme'"),
        (LATTICE + DATA.replace("nodes", "node"), "'mesh.x.node' is unknown. Did you mean 'nodes'"),
        (LATTICE + MESH + "[edges]\nbotom = 1", "Did you mean 'bottom'"),
        (LATTICE + DATA + "every = 2", "belongs at the top"),
        (LATTICE + DATA + "[parameters]\nevery = 2", "belongs at the top"),
        (LATTICE + "left = 1\n" + MESH, r"belongs under \[edges\]"),
        ('scheme = "latice"\n' + DATA, "Did you mean 'lattice'"),
        ("scheme = lattice\n" + DATA, "not valid TOML.*line 1.*quotes"),
        ("scheme = 3\n" + DATA, "text in quotes"),
        (DATA, "Say what to solve"),
        (LATTICE + 'equation = "u_xy = u"\n' + DATA, "not both"),
        (LATTICE + DATA + '[group]\nx = "f(x)"', "derived from a PDE"),
        (PDE + DATA + GROUP + 'dependant = "u"', "Did you mean 'dependent'"),
        (PDE + DATA + GROUP + "every = 2", "belongs at the top"),
        (PDE + 'group = "liouvile"\n' + DATA, "Did you mean 'liouville'"),
        (PDE + DATA + GROUP + "[derive]\ndifference = 1", "Did you mean 'differences'"),
        (PDE + DATA + '[derive]\nmesh = "rectangular"', "without a .group"),
        (LATTICE + "sweeps = 3\n" + DATA, 'no use for sweeps.*"relax"'),
        (LATTICE + 'solver = "closed_form"\n' + DATA, "remove scheme"),
        (LATTICE + MESH, "Give the data once"),
        (LATTICE + "boundary = 1", "mesh.x is missing"),
        (LATTICE + "boundary = 1\nmesh = 3", "must be a table"),
        (LATTICE + "boundary = 1\nmesh.x = [0, true]", r"mesh.x\[1\] must be a finite number"),
        (LATTICE + DATA.replace("41", "1000000000000000"), "too large"),
        (LATTICE + DATA.replace("41", "4.5"), "whole number"),
        (LATTICE + MESH + '[edges]\nleft = "left.csv"', "file = "),
        (LATTICE + MESH + '[edges]\nleft.file = "left.csv"', "left.csv: No such file"),
        (LATTICE + MESH + "[edges]\nleft = 1", "lacks bottom"),
        (LATTICE + 'boundary = "open(1)"\n' + MESH, "boundary: .*'open' is unknown"),
        ('equation = "u_xy = a*u"\n' + DATA, "parameter.* a"),
    ],
)
def test_bad_problem_files(command, problem, cause):
    status, output, errors = command("solve", "p.toml", "-o", "r.npz", problem=problem)
    assert (status, output, os.listdir()) == (2, "", ["p.toml"])
    assert re.fullmatch(f"pdisc: error: .*{cause}.*\n", errors)


@pytest.mark.parametrize(
    "words, cause",
    [
        ("slove p.toml", "Did you mean 'solve'"),
        ("solve", "required.*pdisc solve --help"),
        ("solve absent.toml", "absent.toml: No such file"),
        ("solve p.toml -o absent/r.npz", "folder does not exist"),
        ("solve p.toml --workers 0", "workers must be"),
        ("reproduce --figure f.doc", "suffix"),
    ],
)
def test_bad_arguments(command, words, cause):
    status, _, errors = command(*words.split(), problem=LATTICE + DATA)
    assert status == 2 and re.fullmatch(f"pdisc: error: .*{cause}.*\n", errors)


def test_json_and_text_summaries(command):
    problem = f'{LATTICE}exact = "{EXACT}"\n{DATA}'
    u = pdisc.march(X, Y, EXACT, scheme="lattice").u
    error = np.abs(u - pdisc.solutions.general("x^2", "exp(y)")(X[:, None], Y)).max()
    for words in (["--json", "solve", "p.toml"], ["solve", "p.toml", "--json"]):
        summary = json.loads(command(*words, problem=problem)[1])
        assert (summary["success"], summary["shape"], summary["max"]) == (True, [41, 31], u.max())
        assert summary["largest_error"] == pytest.approx(error)
    assert re.search(f"largest error +{error:.3g}\n", command("solve", "p.toml")[1])
    assert os.listdir() == ["p.toml"]


def test_breakdown_fails_unless_masked(command, solve):
    problem = f"{LATTICE}boundary = 5\n{MESH}"
    status, output, errors = command("solve", "p.toml", "--json", "-o", "r.npz", problem=problem)
    assert (status, errors.count("\n"), os.listdir()) == (1, 1, ["p.toml"])
    masked = solve('on_breakdown = "mask"\n' + problem)
    assert json.loads(output)["index"] == np.argwhere(np.isnan(masked.u))[0].tolist()


def test_a_warning_is_one_line(command):
    problem = f'scheme = "invariant"\nboundary = "2/cos(x + y + 1)^2"\n{MESH}'
    status, output, errors = command("solve", "p.toml", "--json", problem=problem)
    (warning,) = json.loads(output)["warnings"]
    assert "too coarse" in warning and (status, errors) == (0, f"pdisc: warning: {warning}\n")


def test_progress_bar_on_a_terminal(command, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "march: 100%" in command("solve", "p.toml", problem=LATTICE + DATA)[2]


@pytest.mark.parametrize("fault, status", [(KeyboardInterrupt, 130), (MemoryError, 1)])
def test_an_interrupted_solve(command, monkeypatch, fault, status):
    def fail(*args, **options):
        raise fault

    monkeypatch.setattr("pdisc._solvers.march.march_into", fail)
    found, _, errors = command("solve", "p.toml", problem=LATTICE + DATA)
    assert (found, errors.count("\n")) == (status, 1)


def problem_in(help_text):
    return textwrap.dedent(re.search(r"problem.toml is:\n((?:  .*\n|\n)+)", help_text)[1])


def test_the_problem_in_the_help(solve):
    assert solve(problem_in(help._SOLVE)).u[-1, -1] == pytest.approx(1 / 8, rel=1e-6)


def test_derive_shows_the_steps(command):
    expected = pdisc.derive("u*u_xy - u_x*u_y = u^3", pdisc.groups.liouville)
    problem = PDE + 'group = "liouville"'
    assert command("derive", "p.toml", problem=problem) == (0, f"{expected}\n", "")
    assert command("derive", "p.toml", "--latex")[1] == f"{expected.latex()}\n"
    found = json.loads(command("derive", "p.toml", "--json", problem=problem_in(help._DERIVE))[1])
    assert (found["equations"], found["order"]) == ([str(expected.equations[0])], 1)


def test_a_group_that_is_no_symmetry(command):
    status, output, errors = command("derive", "p.toml", problem='equation = "u_xy = u"\n' + GROUP)
    assert (status, output) == (2, "") and "not a symmetry" in errors


def test_derive_without_a_group(command):
    found = json.loads(command("derive", EXAMPLES / "kink.toml", "--json")[1])
    assert found["order"] == 2 and "u_xy - sin(u) = 0" in found["text"]
    assert "nothing to derive" in command("derive", "p.toml", problem=LATTICE)[2]


def test_the_derived_scheme_is_the_papers(solve):
    section = ["x[0] = 0", "y[0] = 0", "x[1] = 1", "u[0,0] = 1", "u[1,0] = 1", "u[0,1] = 1"]
    found = solve(
        'equation = "u*u_xy - u_x*u_y = a*u^3"\nparameters.a = 1\n'
        f"{DATA}{GROUP}[derive]\ncross_section = {json.dumps(section)}"
    )
    np.testing.assert_allclose(found.u, pdisc.march(X, Y, EXACT).u, rtol=1e-11)


@pytest.mark.parametrize("name, error", [("kink", 1e-4), ("liouville", 1e-4), ("burgers", 1e-4)])
def test_examples(command, name, error):
    status, output, errors = command("solve", EXAMPLES / f"{name}.toml", "--json")
    assert (status, errors) == (0, "")
    assert 0 < json.loads(output)["largest_error"] < error


@pytest.mark.parametrize(
    "words", ["--help", "--version", "solve --help", "derive --help", "verify -h"]
)
def test_help_and_version_load_nothing_heavy(words):
    run = python(
        "import sys\nsys.modules.update(sympy=None, scipy=None, matplotlib=None)\n"
        "from pdisc._cli import main\nsys.exit(main())",
        *words.split(),
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert ("example" if "-h" in words else pdisc.__version__) in run.stdout


def test_version(command):
    from pdisc._native import kernels

    found = json.loads(command("--version", "--json")[1])
    assert found["instruction_set"] == kernels.instruction_set() and found["threads"] >= 1


def test_reproduce_without_matplotlib(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    status, output, _ = command("reproduce")
    assert status == 0 and re.search(r"invariant, pdisc +0.312 +0.446", output)
    status, _, errors = command("reproduce", "--figure", "f.png")
    assert status == 1 and "[plot]" in errors and not os.listdir()


@pytest.mark.slow
def test_reproduce_draws_the_figure(command):
    status, output, _ = command("reproduce", "--json", "--figure", "f.svg")
    assert status == 0 and "secant" in json.loads(output)
    picture = Path("f.svg").read_text()
    assert all(text in picture for text in ("Exact", "breaks down", "largest error 1.15"))


SYSTEM = 'equation = ["p_rs = q", "q_rs = p"]\nexact = { p = "cosh(r + s)", q = "cosh(r + s)" }\n'
RS = MESH.replace("x =", "r =").replace("y =", "s =")
CIRCLE = 'mesh.x = { start = 0, stop = "2*pi", nodes = 65 }\nmesh.t = [0, 0.5, 1]\n'
HEAT = 'equation = "u_t = u_xx"\ngroup = false\n'


@pytest.mark.parametrize(
    "problem, error",
    [
        (
            SYSTEM + 'tol = 1e-10\nboundary.p = "cosh(r + s)"\nboundary.q = "cosh(r + s)"\n' + RS,
            1e-9,
        ),
        (
            f'{SYSTEM}check = false\n{RS}[edges.p]\nbottom = "cosh(r)"\nleft = "cosh(1 + s)"\n'
            '[edges.q]\nbottom = { file = "b.csv", columns = ["r", "q"] }\nleft = "cosh(r + s)"',
            1e-3,
        ),
        (
            'equation = "φ_xy = V·φ"\nboundary = "exp(k*x^2 + y)"\nexact = "exp(κ*x^2 + y)"\n'
            f'{MESH}[parameters]\nkappa = "1/4"\nk = "kappa"\nV = "2*k*x"',
            1e-3,
        ),
        pytest.param(
            f'{PDE}group = "auto"\nexact = "{EXACT}"\nderive.order = 2\n{DATA}',
            1e-3,
            marks=pytest.mark.slow,
        ),
        (
            'equation = "u_t + c*u_x = u_xx"\ninitial = "sin(x)"\nparameters.c = 3\n'
            f'exact = "sin(x - c*t)/exp(t)"\norder = 6\ntol = 1e-8\n{CIRCLE}',
            1e-6,
        ),
        (
            'equation = "u_t = u_xx"\ngroup = false\ninitial.file = "u.npy"\nmesh.t = [0, 1]\n'
            'boundary = { left = "u = 0", right = "u_x = exp(-t)" }\nexact = "sin(x)/exp(t)"',
            1e-4,
        ),
        pytest.param(
            'equation = "u_t + u*u_x = u_xx"\ninitial = "2*sin(x)/(2 + cos(x))"\n'
            f'exact = "2*sin(x)/(2*exp(t) + cos(x))"\nstep = 0.01\n{CIRCLE}derive.order = 2\n'
            '[group]\nx = "x + v*t + a"\nt = "t + b"\nu = "u + v"',
            1e-2,
            marks=pytest.mark.slow,
        ),
        (
            'equation = "y\'\' = -y"\ninitial = { y = 0, "y\'" = "pi" }\nexact = "pi*sin(x)"\n'
            "group = false\nmesh.x = [0, 1, 5]",
            1e-6,
        ),
    ],
    ids=["system", "edges", "names", "found", "evolve", "walls", "derived steps", "ODE"],
)
def test_each_kind_of_problem_meets_its_exact_solution(command, problem, error):
    np.savetxt("b.csv", np.c_[X, X, np.cosh(X)], delimiter=",", header="p,r,q")
    np.save("u.npy", [circle := np.linspace(0, 2 * np.pi, 65), np.sin(circle)])
    status, output, errors = command("solve", "p.toml", "--json", "-o", "r.npz", problem=problem)
    assert (status, errors) == (0, "")
    summary, saved = json.loads(output), pdisc.load("r.npz")
    assert 0 < summary["largest_error"] < error
    assert {n: r["max"] for n, r in summary["unknowns"].items()} == {
        name: saved[name].max() for name in saved.unknowns
    }


@pytest.mark.parametrize(
    "problem, cause",
    [
        ('equation = "u_t = u_xx"\n' + CIRCLE, "initial = "),
        ('solver = "evolve"\nequation = "u_t = u_xx"\n' + CIRCLE, "needs the key initial"),
        ('equation = "u_t = u_xx"\ninitial = 1\nevery = 2\n' + CIRCLE, "no use for every"),
        ('equation = "u_t = u_xx"\ninitial = 1\nmesh.y = [0, 1]', "'mesh.y' is unknown"),
        (f"{PDE}order = 2\n{DATA}", r"under \[derive\]"),
        (f'equation = ["u_xy = v", "v_xy = u"]\nexact = "x"\nboundary = 1\n{MESH}', "exact.u"),
        (LATTICE + MESH + '[edges]\nleft = 1\nbottom = "\\u001b[31m.csv"', r"\\x1b\[31m"),
        (LATTICE + MESH + '[edges]\nleft.file = "\\u001b[31m"', r"\\x1b\[31m"),
    ],
)
def test_bad_problems_of_the_other_kinds(command, problem, cause):
    status, _, errors = command("solve", "p.toml", problem=problem)
    assert status == 2 and re.fullmatch(f"pdisc: error: .*{cause}.*\n", errors)


def test_an_option_that_fell_among_the_parameters_is_named(command):
    status, _, errors = command("solve", "p.toml", problem=f"{LATTICE}{DATA}[parameters]\nstep = 1")
    assert status == 0 and "move it to the top" in errors


def test_derive_shows_a_system(command):
    assert command("derive", "p.toml", problem=SYSTEM)[1].count("Limit:") == 2


def test_the_system_in_the_manual(command):
    page = (EXAMPLES.parent / "docs" / "command-line.md").read_text()
    problem = re.search(r"### Systems.*?```toml\n(.*?)```", page, re.DOTALL)[1]
    assert (
        json.loads(command("solve", "p.toml", "--json", problem=problem)[1])["largest_error"] < 1e-9
    )


@pytest.mark.slow
def test_the_other_problems_in_the_help(command):
    for found in re.findall(r"(?:evolution equation|ODE):\n((?:  .*\n?)+)", help._SOLVE):
        assert command("solve", "p.toml", problem=textwrap.dedent(found))[::2] == (0, "")
        assert "Invariant scheme" in command("derive", "p.toml")[1]


def table(x, u, digits):
    Path("u.csv").write_text(
        "x,u\n" + "".join(f"{a:{digits}},{b:g}\n" for a, b in zip(x, u, strict=True))
    )


@pytest.mark.parametrize("digits", ["g", ".3f", ".3e"])
@pytest.mark.parametrize("mesh", ["", 'mesh.x = { start = 0, stop = "4*pi", nodes = 65 }'])
def test_a_table_with_rounded_nodes(solve, digits, mesh):
    table(x := np.linspace(0, 4 * np.pi, 65), np.cos(x), digits)
    sol = solve(f'{HEAT}initial.file = "u.csv"\nmesh.t = [0, 1]\n{mesh}')
    assert sol.u[-1] == pytest.approx(np.cos(x) / np.e, abs=1e-3)


def test_a_table_with_graded_nodes_is_refused(command):
    table(x := np.linspace(0, 1, 65) ** 1.002, 0 * x, "g")
    status, _, errors = command(
        "solve", "p.toml", problem=f'{HEAT}initial.file = "u.csv"\nmesh.t = [0, 1]'
    )
    assert status == 2 and "evenly spaced" in errors


PLANE = CIRCLE.replace("65", "17").replace("mesh.x", "mesh.y") + CIRCLE.split("\n")[0].replace(
    "65", "13"
)


@pytest.mark.parametrize(
    "problem, shape",
    [
        (
            'equation = "u_t = u_xx + u_yy"\ninitial = "sin(x)*cos(2*y)"\ngroup = false\n'
            f'exact = "sin(x)*cos(2*y)*exp(-5*t)"\n{PLANE}',
            [3, 17, 13],
        ),
        (
            'equation = "u_tt = u_xx"\ninitial = { u = 0, u_t = "sin(x)" }\n'
            f'exact = "sin(x)*sin(t)"\norder = "spectral"\ncheck = false\ngroup = false\n{CIRCLE}',
            [3, 65],
        ),
        (
            'equation = "q_t = a*q_xx"\ninitial = "exp(i*x)"\nexact = "exp(i*x - a*t)"\n'
            f'accuracy = 1e-7\ngroup = false\nparameters.a = "1 + 2*i"\n{CIRCLE}',
            [3, 65],
        ),
        (
            'equation = "u_txx + 2*u_x*u_xx + u*u_xxx = 0"\ninitial = 0\nexact = "2*a*t"\n'
            f'drift.x = "a*t^2"\nparameters.a = 3\n{CIRCLE}',
            [3, 65],
        ),
        (
            'equation = "z_t = k*z"\ninitial.z = "1 + 1j"\nexact = "(1 + i)*exp(k*t)"\n'
            'check = false\ngroup = false\nparameters.k = "2*i"\nmesh.t = [0, 1]',
            [2],
        ),
        (
            'equation = "c_a + c_b = 0"\ninitial = "sin(b)"\nexact = "sin(b - a)"\ngroup = false\n'
            "order = 8\ntol = 1e-8\n" + CIRCLE.replace("h.x", "h.b").replace("h.t", "h.a"),
            [3, 65],
        ),
    ],
    ids=["plane", "wave", "complex", "drift", "complex ODE", "names"],
)
def test_what_else_a_problem_in_time_may_have(command, problem, shape):
    status, output, errors = command("solve", "p.toml", "--json", problem=problem)
    assert (status, errors) == (0, "")
    assert json.loads(output)["shape"] == shape and json.loads(output)["largest_error"] < 1e-6
    assert "largest error" in command("solve", "p.toml")[1]
