"""What `--help` says. The tests run the problem files in it."""

OVERVIEW = """\
examples:
  pdisc solve problem.toml -o result.npz    solve, and save for pdisc.load or numpy.load
  pdisc derive problem.toml                 show how the invariant scheme comes about
  pdisc symmetries "u_t + u*u_x = u_xx"     find the symmetries of an equation
  pdisc reduce "u_t = u_xx" -g "t=1, x=c"   find the solutions that a symmetry keeps
  pdisc reproduce --figure figure.png       the tables and figure of Rebelo and Valiquette
  pdisc verify                              check the theory, in exact arithmetic
  pdisc solve --help                        how to write a problem file

The exit status is 1 if a computation or a check fails, and 2 for bad input."""

_SOLVE = """\
example:
  pdisc solve problem.toml -o result.npz

where problem.toml is:
  scheme = "lattice"    # built in, for u*u_xy - u_x*u_y = u^3; or equation = "u_xy = sin(u)"
  every = 10            # keep every tenth node

  [mesh]
  x = { start = 1, stop = 2, nodes = 1001 }
  y = { start = 1, stop = 2, nodes = 1001 }

  [edges]               # or, above [mesh], one formula for all: boundary = "2/(x + y)^2"
  bottom = "2/(x + 1)^2"
  left = "2/(1 + y)^2"  # or a table of nodes and values: left = { file = "left.csv" }

other keys:
  solver        "march" (the default), "closed_form", "relax" or "solve_bvp"
  corner, on_breakdown, tol, check, sweeps    the solver's arguments
  exact         a formula for the exact solution, to report the error
  [parameters]  numbers that the equation and the formulas name
  [group]       a symmetry for the scheme to keep: see `pdisc derive --help`

A system is a list of equations, with data for each unknown: boundary.u = "...", or [edges.u].

With initial values, the problem is an evolution equation:
  equation = "u_t + u*u_x = u_xx/10"
  initial = "2 + sin(x)"    # periodic; for walls, boundary = { left = "u = 2", right = "u_x = 0" }
  mesh.x = { start = 0, stop = "2*pi", nodes = 129 }
  mesh.t = [0, 0.5, 1]
Its further keys: order, tol, step, accuracy, check, drift.x = "t^2"; mesh.y adds an axis.

or an ODE:
  equation = "u_xx = -sin(u)"
  initial = { u = 1, u_x = 0 }
  mesh.x = { start = 0, stop = 10, nodes = 101 }"""

_DERIVE = """\
example:
  pdisc derive problem.toml

where problem.toml is:
  equation = "u*u_xy - u_x*u_y = u^3"

  [group]               # what each variable becomes
  x = "f(x)"
  y = "g(y)"
  u = "u/(f'(x)*g'(y))"

With group = "auto" in place of [group], the symmetries are found from the equation.
A table [derive] may choose the order, mesh, differences, cross_section and naive scheme.
Without a group, it shows the second-order scheme for u_xy = F(x, y, u, u_x, u_y).
With a mesh and edges as well, `pdisc solve` runs the scheme from the same file."""

_SYMMETRIES = """\
examples:
  pdisc symmetries "u_t + u*u_x = u_xx" --commutators
  pdisc symmetries "u_t + u*u_x + h_x = 0" "h_t + (h*u)_x = 0" --latex"""

_REDUCE = """\
examples:
  pdisc reduce "u_t = u_xx" -g "x = x, t = 2*t" --lift "erf(z/2)"
  pdisc reduce "u_t + 6*u*u_x + u_xxx = 0" -g "t = 1, x = c" --latex
  pdisc reduce "u_t + u*u_x + u_xxx = 0" -g v2 -g v4"""

_REPRODUCE = """\
examples:
  pdisc reproduce                        the two tables, beside the printed figures
  pdisc reproduce --figure figure.png    and the solutions near the singularity
  pdisc reproduce --solution all --json"""

_VERIFY = """\
examples:
  pdisc verify                       the groups of pdisc.groups, but for the three large ones
  pdisc verify kp                    one of those; also navier_stokes and davey_stewartson
  pdisc verify liouville --seed 7    one group, at other random points"""

COMMANDS = {
    "solve": ("solve the problem in a TOML file", _SOLVE),
    "derive": ("derive a scheme from the equation and group in a TOML file", _DERIVE),
    "symmetries": ("find the point symmetries of an equation", _SYMMETRIES),
    "reduce": ("reduce an equation by some of its symmetries", _REDUCE),
    "reproduce": ("compute the paper's tables and figure again", _REPRODUCE),
    "verify": ("check the laws of actions and frames on the catalogue of groups", _VERIFY),
}
