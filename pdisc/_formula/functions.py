"""The one table of functions that formulas may use. Adding a function is one entry here.

The parser, NumPy, SymPy, the algebra and the compiler all read it. Formulas in an entry are text in
the arguments `z` and `w`, so that this module needs no SymPy and each reader uses its own numbers.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Function:
    """`name` is also the name in SymPy, mpmath and C, unless the entry says otherwise."""

    name: str
    # The ufunc of NumPy, or "special.name" for one of SciPy. Without one, `rewrite` computes it.
    numpy: str | None = None
    # Its partial derivative in each argument. Those with a ufunc need them, for Newton's method.
    slopes: tuple[str, ...] = ()
    # The same function in simpler ones, so that the algebra has few identities to know.
    rewrite: str | None = None
    # The function that undoes it on all of its domain, if there is one.
    inverse: str | None = None
    aliases: tuple[str, ...] = ()
    sympy_name: str | None = None
    # Whether SymPy's class is unfit, so that `building` makes one from this entry.
    own_class: bool = False
    # Its name in C's library if that differs, and "" if C has no function that behaves the same.
    c_name: str | None = None

    @property
    def in_c(self) -> str:
        """The function of C's library that computes it, or "" if there is none."""
        return self.name if self.c_name is None and self.numpy else self.c_name or ""

    @property
    def arity(self) -> int:
        return len(self.slopes) or 1


_ELEMENTARY = (
    Function("exp", "exp", ("exp(z)",), inverse="log"),
    Function("log", "log", ("1/z",), inverse="exp", aliases=("ln",)),
    Function("sqrt", "sqrt", ("0.5/sqrt(z)",)),
    Function("abs", "abs", ("sign(z)",), aliases=("Abs",), sympy_name="Abs", c_name="fabs"),
    Function("sign", "sign", ("0",), "z/abs(z)", c_name=""),
    Function("sin", "sin", ("cos(z)",)),
    Function("cos", "cos", ("-sin(z)",)),
    Function("tan", "tan", ("1 + tan(z)*tan(z)",), "sin(z)/cos(z)"),
    Function("sec", rewrite="1/cos(z)"),
    Function("csc", rewrite="1/sin(z)"),
    Function("cot", rewrite="1/tan(z)"),
    Function("sinh", "sinh", ("cosh(z)",), "(exp(z) - exp(-z))/2", "asinh"),
    Function("cosh", "cosh", ("sinh(z)",), "(exp(z) + exp(-z))/2"),
    Function("tanh", "tanh", ("1 - tanh(z)*tanh(z)",), "(exp(2*z) - 1)/(exp(2*z) + 1)", "atanh"),
    Function("sech", rewrite="1/cosh(z)"),
    Function("csch", rewrite="1/sinh(z)"),
    Function("coth", rewrite="1/tanh(z)"),
    Function("asin", "arcsin", ("1/sqrt(1 - z*z)",), aliases=("arcsin",)),
    Function("acos", "arccos", ("-1/sqrt(1 - z*z)",), "pi/2 - asin(z)", aliases=("arccos",)),
    Function("atan", "arctan", ("1/(1 + z*z)",), aliases=("arctan",)),
    Function(
        "asinh", "arcsinh", ("1/sqrt(z*z + 1)",), "log(z + sqrt(z^2 + 1))", "sinh", ("arcsinh",)
    ),
    Function(
        "acosh", "arccosh", ("1/sqrt(z*z - 1)",), "log(z + sqrt(z^2 - 1))", aliases=("arccosh",)
    ),
    Function("atanh", "arctanh", ("1/(1 - z*z)",), "log((1 + z)/(1 - z))/2", "tanh", ("arctanh",)),
    Function(
        "atan2",
        "arctan2",
        ("w/(z*z + w*w)", "-z/(z*z + w*w)"),
        "2*atan(z/(sqrt(z^2 + w^2) + w))",
        aliases=("arctan2",),
    ),
)


def _extreme(name: str, slopes: tuple[str, str], rewrite: str) -> Function:
    """C's fmin and fmax would drop a NaN."""
    ufunc, aliases = f"{name}imum", (name.title(), f"{name}imum")
    return Function(name, ufunc, slopes, rewrite, aliases=aliases, own_class=True, c_name="")


def _bessel(letter: str, slope: str) -> Function:
    """The order comes first. It must be constant, and "" stands for the slope that it lacks."""
    name, aliases = f"bessel{letter}", (f"Bessel{letter.upper()}",)
    slopes = "", slope.format(below=f"{name}(z - 1, w)", above=f"{name}(z + 1, w)")
    ufunc = f"special.{letter}v"
    return Function(name, ufunc, slopes, aliases=aliases, own_class=True, c_name="")


_SPECIAL = (
    Function("erf", "special.erf", ("2/sqrt(pi)*exp(-z*z)",)),
    Function("erfc", "special.erfc", ("-2/sqrt(pi)*exp(-z*z)",), "1 - erf(z)", own_class=True),
    Function("heaviside", None, ("0",), "(1 + sign(z))/2", aliases=("Heaviside",), own_class=True),
    _extreme("min", ("heaviside(w - z)", "heaviside(z - w)"), "(z + w - abs(z - w))/2"),
    _extreme("max", ("heaviside(z - w)", "heaviside(w - z)"), "(z + w + abs(z - w))/2"),
    _bessel("j", "({below} - {above})/2"),
    _bessel("y", "({below} - {above})/2"),
    _bessel("i", "({below} + {above})/2"),
    _bessel("k", "-({below} + {above})/2"),
)
# Never written by name. They keep from SymPy what it would hang on: a power such as
# 54^0.333333333333, and an argument that is too involved to be asked whether it is real.
_INTERNAL = (
    Function("power", "power", ("w*z^(w - 1)", "log(z)*z^w"), own_class=True, c_name="pow"),
    Function("held", None, ("1",), "z", own_class=True),
)

FUNCTIONS = {entry.name: entry for entry in (*_ELEMENTARY, *_SPECIAL, *_INTERNAL)}
SPELLINGS = {name: e for e in (*_ELEMENTARY, *_SPECIAL) for name in (e.name, *e.aliases)}
# These cannot name a variable.
RESERVED = {"pi", *(name for name, entry in SPELLINGS.items() if entry in _ELEMENTARY)}
# These are written out as they are read, and only where no arbitrary function could be meant.
SHORTHANDS = {
    **{f"{c}{n}": f"bessel{c.lower()}({n}, z)" for c in "jyikJYIK" for n in (0, 1)},
    **{f"{c}v": f"bessel{c}(z, w)" for c in "jyik"},
    **dict.fromkeys(("step", "HeavisideTheta"), "heaviside(z)"),
    "log10": "log(z)/log(10)",
    "log2": "log(z)/log(2)",
    "pow": "z^w",
}
ARGUMENTS = ("z", "w")

# The imaginary unit, as a name that no variable can have.
UNIT_NAME = "1j"
# Calls that take a complex number apart. Without brackets these are plain names.
COMPLEX_OPERATIONS = {
    **dict.fromkeys(("re", "Re"), "re"),
    **dict.fromkeys(("im", "Im"), "im"),
    **dict.fromkeys(("conj", "conjugate"), "conj"),
}
# The real and imaginary parts of a function at z + i*w. With none, its rewrite gives them.
OF_COMPLEX: dict[str, tuple[str, ...]] = {
    "abs": ("sqrt(z^2 + w^2)", "0"),
    "exp": ("exp(z)*cos(w)", "exp(z)*sin(w)"),
    "log": ("log(z^2 + w^2)/2", "atan2(w, z)"),
    "sin": ("sin(z)*cosh(w)", "cos(z)*sinh(w)"),
    "cos": ("cos(z)*cosh(w)", "-sin(z)*sinh(w)"),
    "sinh": ("sinh(z)*cos(w)", "cosh(z)*sin(w)"),
    "cosh": ("cosh(z)*cos(w)", "sinh(z)*sin(w)"),
    **dict.fromkeys(("tan", "sec", "csc", "cot", "tanh", "sech", "csch", "coth"), ()),
    **dict.fromkeys(("sign", "asinh", "atanh", "held"), ()),
}
