import cmath
import pickle

import numpy as np
import pytest
import sympy

from pdisc import InputError
from pdisc._formula.data import as_function, values_on
from pdisc._formula.equations import read_equations, read_parts, without_brackets
from pdisc._formula.symbolic import euler_hint, to_sympy

x, t = sympy.symbols("x t")
q = sympy.Function("q")(x, t)
SCHROEDINGER = "i*q_t + q_xx + abs(q)^2*q"
DAVEY_STEWARTSON = ["i*q_t + q_xx - q_yy = (abs(q)^2 + w)*q", "w_xx + w_yy = -2*(abs(q)^2)_xx"]


def same(exprs, *texts):
    return all((a - to_sympy(b)).expand() == 0 for a, b in zip(exprs, texts, strict=True))


@pytest.mark.parametrize(
    "formula",
    [
        SCHROEDINGER,
        "1j*q_t + (q)_xx + q^2*conj(q)",
        "(i*q)_t + q_xx = -(re(q)^2 + im(q)^2)*q",
        sympy.I * q.diff(t) + q.diff(x, 2) + abs(q) ** 2 * q,
        1j * q.diff(t) + q.diff(x, 2) + sympy.conjugate(q) * q**2,
    ],
    ids=str,
)
def test_every_form_splits_alike(formula):
    read = read_equations(formula, functions=False)
    assert (read.dependent, read.parameters) == (("qRe", "qIm"), ())
    assert read.parts == (("q", "qRe", "qIm"),)
    assert read.i_is_imaginary == ("i*" in str(formula))
    assert same(
        read.exprs, "-qIm_t + qRe_xx + (qRe^2 + qIm^2)*qRe", "qRe_t + qIm_xx + (qRe^2 + qIm^2)*qIm"
    )


@pytest.mark.parametrize(
    ("formulas", "options", "complex_names"),
    [
        (DAVEY_STEWARTSON, {}, "q"),
        (DAVEY_STEWARTSON[::-1], {}, "q"),
        (["i*E_t + E_xx = n*E", "n_tt - n_xx = (E*conj(E))_xx"], {}, "E"),
        (["w_t = i*(conj(q)*q_x - q*(conj(q))_x)", "q_t = i*q_xx"], {}, "q"),
        (["q_t = i*q_xx", "w_t = im(w*q)"], {}, "q"),
        (["u_t = i*v", "v_t = u", "w_t = abs(v)"], {}, "u v"),
        (["v = i*u_x", "u_t = u_xx + abs(v)^2"], {"dependent": "u v"}, "v"),
        ("u_t = u_xx + conj(u)", {}, "u"),
        ("u_t = a*u_xx", {"complex_names": ["a"]}, "a u"),
        ("u_t = abs(a)*u_xx", {"complex_names": ["a"]}, "a"),
        ("ψ_tt = ψ_xx", {"complex_names": ["psi_t"]}, "ψ"),
        ("u_t = i^2*u_xx", {}, ""),
        ("u_t = i*u_xx", {"parameters": ["i"]}, ""),
        ("u_t = i*u_xx", {"allow_complex": False}, ""),
        (["s_t = -s*i", "i_t = s*i - i"], {}, ""),
        ("u_t = I*u_xx + re*im*conj + abs(exp(u))", {}, ""),
    ],
    ids=str,
)
def test_only_what_must_be_is_complex(formulas, options, complex_names):
    read = read_equations(formulas, **options)
    assert " ".join(name for name, _, _ in read.parts) == complex_names
    assert len(read.exprs) == len(read.dependent)


def test_names_of_parts_do_not_clash():
    read = read_equations(["q_t = i*q*qRe", "qRe_t = qIm"])
    assert len({*read.dependent, *read.parameters}) == 4


@pytest.mark.parametrize(
    "formula",
    [
        *(f"{name}(q)" for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sech", "tanh")),
        *("asinh(q)", "atanh(q)", "sign(q)", "abs(q)^3", "q^5", "q^-3", "q^(1/3)", "q^q", "2^q"),
        *("(-2)^i", "x^(2.5j)", "conj(q)/q", "(abs(q + x)^2*exp(i*x))_x"),
    ],
)
def test_parts_agree_with_complex_arithmetic(formula):
    pair = read_parts(formula, read_equations(SCHROEDINGER))
    for value in (0.3 + 0.8j, -1.2 - 0.4j):
        point = {"qRe": value.real, "qIm": value.imag, "qRe_x": 0, "qIm_x": 0, "x": 0.7}
        expected = as_function("f", formula, "x", {"q": value}, allow_complex=True)(0.7)
        assert cmath.isclose(complex(*(part.subs(point) for part in pair)), expected.item())


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        ("q_t = i*heaviside(q)", {}, "real ones only"),
        ("q_t = i*F(q)", {}, "real ones only"),
        ("q_t = q/(1 + i^2)", {}, "divides by zero"),
        ("q_t = sqrt(-2)*q", {}, "not real"),
        ("q_t = 2j*q", {"allow_complex": False}, "complex"),
        ("q_t = conj(q)", {"allow_complex": False, "functions": False}, "complex"),
    ],
)
def test_what_has_no_parts_is_named(formula, options, reason):
    with pytest.raises(InputError, match=reason):
        read_equations(formula, **options)


def test_a_capital_i_gets_a_hint():
    assert "write i" in euler_hint(*read_equations("I*q_t = q_xx").exprs)


def test_brackets_are_kept_and_carried_out_later():
    read = read_equations(DAVEY_STEWARTSON, keep_brackets=True)
    assert read.exprs[2] == to_sympy("w_xx + w_yy + 2*(qRe^2 + qIm^2)_xx")
    assert without_brackets(read) == read_equations(DAVEY_STEWARTSON)
    flux = "u_t - (heaviside(x - 1)*u_x + (u^2)_x)_x"
    read = read_equations(flux.replace("u_x", "diff(u, x)"), functions=False, keep_brackets=True)
    assert read.exprs == (to_sympy(flux),)
    with pytest.raises(InputError, match="jumps"):
        without_brackets(read)


def test_a_further_formula_is_read_in_the_same_names():
    read = read_equations("ψ_t = λ*ψ_xx", complex_names=["λ"])
    pair = read_parts("psi_x = i*lambda*k", read)
    assert same(pair, "ψRe_x + λIm*k", "ψIm_x - λRe*k")


NODES = np.linspace(0, 1, 5)
WAVE = np.exp(2j * NODES)


@pytest.mark.parametrize(
    "given",
    [
        "exp(2*i*x)",
        "conj(exp(-2j*x))",
        "exp(k*x)",
        "(exp(k*x))_x/k",
        sympy.exp(2 * sympy.I * x),
        lambda x: np.exp(2j * x),
        lambda x: cmath.exp(2j * x),
        WAVE,
        list(WAVE),
    ],
)
def test_complex_data_are_taken_only_when_asked(given):
    values = values_on("q", given, {"x": NODES}, {"k": 2j}, allow_complex=True)
    np.testing.assert_allclose(values, WAVE)
    with pytest.raises(InputError, match=r"complex|real"):
        values_on("q", given, {"x": NODES}, {"k": 2j} if "k" in str(given) else {})


def test_real_data_stay_real_and_faults_are_named():
    def values(given, **parameters):
        return values_on("q", given, {"x": NODES}, parameters, allow_complex=True)

    assert values("abs(exp(i*x))").dtype == values("i*x", i=2).dtype == float
    assert values(2j).tolist() == [2j] * 5
    assert pickle.loads(pickle.dumps(as_function("q", "i*x", "x", allow_complex=True)))(2) == 2j
    for given, reason in [("i/x", "at x = 0"), ("max(i*x, 0)", "complex"), ("I*x", "write i")]:
        with pytest.raises(InputError, match=reason):
            values(given)
