"""A catalogue of groups. These are definitions only: the engine derives everything else.

=============  ===========================================================================
``lie``        The paper's first pseudo-group, with one arbitrary function
``liouville``  Its second: the symmetries of u u_xy - u_x u_y = u^3
``vessiot``    Its third, which keeps no rectangular mesh
``sl2``        SL(2), acting on the values of u(x)
``euclidean``  The rotations and translations of the plane, acting on curves u(x)
``burgers``    The symmetries of u_t + u u_x = nu u_xx
``kdv``        The symmetries of u_t + u u_x + u_xxx = 0
=============  ===========================================================================
"""

from .theory import PseudoGroup

__all__ = ["burgers", "euclidean", "kdv", "lie", "liouville", "sl2", "vessiot"]

lie = PseudoGroup({"x": "f(x)", "y": "y", "u": "u/f'(x)"}, name="lie")

liouville = PseudoGroup({"x": "f(x)", "y": "g(y)", "u": "u/(f'(x)*g'(y))"}, name="liouville")

vessiot = PseudoGroup(
    {"x": "f(x)", "y": "e(x, y)", "u": "u + e_x(x, y)/f'(x)"},
    where={"e(x, y)": "y*f'(x) + g(x)"},
    name="vessiot",
)

sl2 = PseudoGroup({"x": "x", "u": "(a*u + b)/(c*u + 1)"}, name="sl2")

euclidean = PseudoGroup(
    {"x": "x*cos(theta) - u*sin(theta) + a", "u": "x*sin(theta) + u*cos(theta) + b"},
    name="euclidean",
)

burgers = PseudoGroup(
    {
        "x": "s*(x + v*t)/(1 - p*t) + a",
        "t": "s^2*t/(1 - p*t) + b",
        "u": "(u*(1 - p*t) + p*x + v)/s",
    },
    name="burgers",
)

kdv = PseudoGroup({"x": "s*(x + v*t) + a", "t": "s^3*t + b", "u": "(u + v)/s^2"}, name="kdv")
