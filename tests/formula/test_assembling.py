"""The quick constructors make the very expressions that SymPy's do."""

import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from pdisc._formula.assembling import product, total, whole_power
from pdisc._formula.symbolic import to_sympy

TEXTS = (
    "0, 1, -1, 2/3, pi, sqrt(2), 2^(2/3), 6^(1/3), 1 + sqrt(5), x, y, -x, u[1], u[-1], x + y, "
    "1 - x, sqrt(x), (x + y)^(-2/3), sqrt(x*y), x^y, exp(x), exp(-x), exp(1), sin(x), log(y), "
    "abs(x), sign(y), F(x), heaviside(x), sin(1)"
)
PARTS = [to_sympy(text, functions=True) for text in TEXTS.split(", ")]
EXPONENTS = st.integers(-3, 3)
FORMULAS = st.recursive(
    st.sampled_from(PARTS),
    lambda inner: st.one_of(
        st.builds(sympy.Add, inner, inner),
        st.builds(sympy.Mul, inner, inner),
        st.builds(sympy.Pow, inner, EXPONENTS),
    ),
    max_leaves=4,
)


@settings(max_examples=200)
@given(st.lists(FORMULAS, max_size=4), EXPONENTS)
def test_the_result_is_sympys(exprs, exponent):
    assert total(exprs) == sympy.Add(*exprs)
    assert product(exprs) == sympy.Mul(*exprs)
    for expr in exprs:
        assert whole_power(expr, exponent) == expr**exponent
