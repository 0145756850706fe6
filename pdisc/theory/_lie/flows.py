"""Finite transformations from generators: flows of vector fields, and reparametrizations."""

from __future__ import annotations

import contextlib
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction

import sympy
from sympy import Symbol

from pdisc._formula.orders import Orders, orders_up_to, shifted

from .field.gcd import partial
from .field.linear import Echelon, add_to, dependencies, scaled
from .field.odes import basis, successive_derivatives, wronskian
from .field.ratio import ONE, ZERO, OutsideField, Ratio, number
from .field.solving import HALF, antiderivative, combined, polynomial_in, square_root
from .field.tower import Differentiator, Tower

Rates = Mapping[int, Ratio]  # the rate of each variable that moves
Images = dict[int, Ratio]
Matrix = dict[tuple[int, int], Ratio]
TIME = Symbol("<time>")


def as_derivation(tower: Tower, field: Rates) -> Differentiator:
    return Differentiator(tower, lambda symbol: field.get(symbol, ZERO))


def flow(tower: Tower, field: Rates) -> Images:
    """Return where each variable is after `TIME`, or raise `OutsideField`.

    The variables are solved for in blocks, each of which needs only those before it. The result is
    checked: the field must move it as time does.
    """
    time, derivation = tower.symbol(TIME), as_derivation(tower, field)
    images: Images = {}
    while pending := [variable for variable in field if variable not in images]:
        block = smallest_block(tower, {variable: field[variable] for variable in pending}, pending)
        known = tower.substitution(dict(images))
        rates = {variable: known(field[variable]) for variable in block}
        for found in _attempts(derivation, rates):
            if all(tower.along(time)(image) == derivation(image) for image in found.values()):
                images.update(found)
                break
        else:
            raise OutsideField("A flow was not found.")
    return images


def smallest_block(tower: Tower, field: Rates, starts: Iterable[int]) -> list[int]:
    """Return one of some variables, with all those that its motion depends on."""
    blocks = [[variable] for variable in starts]
    for block in blocks:
        for member in block:  # which grows
            block += sorted(tower.symbols_in(field[member]).intersection(field) - set(block))
    return min(blocks, key=len)


def _attempts(derivation: Differentiator, rates: Rates) -> Iterator[Images]:
    """Yield what each method that applies makes of a block. It is not yet checked."""
    tower = derivation.tower
    methods = [
        lambda: _linear(tower, rates),
        lambda: _by_substitution(tower, rates),
        lambda: _separable(tower, rates),
        lambda: _rational(derivation, list(rates)),
        lambda: _linearized(derivation, list(rates)),
    ]
    for method in methods:
        with contextlib.suppress(OutsideField, ZeroDivisionError):
            if found := method():
                yield found


def _at_start(tower: Tower, value: Ratio) -> Ratio:
    return tower.substitution({tower.symbol(TIME): ZERO})(value)


def _integral(tower: Tower, rate: Ratio) -> Ratio:
    """Integrate from time zero."""
    time = tower.symbol(TIME)
    if tower.kinds(tower.holding(rate.bottom, time)) & {"cos", "sin"}:
        rate, new, speed, tangent = _in_tangent(tower, rate, time)
        slope = speed * (ONE + tower[new] ** 2)
        value = antiderivative(rate / slope, tower.along(new), tower[new])
        # The tower would not see that atan(tan(z)) is z, nor that the cosine starts out positive.
        angle = tower.call(sympy.atan, tower[new])
        turns = _coefficient(value, angle)
        tower.log(tower.whole(tangent.bottom))
        value = tower.substitution({new: tangent})(value - turns * angle)
        value += turns * speed * tower[time]
    else:
        value = antiderivative(rate, tower.along(time), tower[time])
    return value - _at_start(tower, value)


def _coefficient(value: Ratio, member: Ratio) -> Ratio:
    """Of a value that is linear in a member of the tower."""
    return value.whole(partial(value.top, member.variables()[0])) / value.whole(value.bottom)


def _in_tangent(tower: Tower, value: Ratio, symbol: int) -> tuple[Ratio, int, Ratio, Ratio]:
    """Write a function of cos(k*z) and sin(k*z) in w = tan(h*z), where h is k if it can, or k/2.

    Returns the new value, the symbol w, the number h, and w in terms of z.
    """
    members = (tower.members[i] for i in tower.holding(value, symbol))
    angle = next(member.arguments[0] for member in members if member.kind in ("cos", "sin"))
    new, k = tower.symbol(Symbol("<tangent>")), angle / tower[symbol]
    if symbol in tower.symbols_in(k):
        raise OutsideField("An angle is not linear.")
    (cosine, sine), inverse = tower.turn(angle), tower.call(sympy.atan, tower[new])
    found = tower.substitution({symbol: inverse / k})(value)
    if "root" not in tower.kinds(tower.holding(found, new)):
        return found, new, k, sine / cosine
    found = tower.substitution({symbol: inverse / (k * HALF)})(value)
    return found, new, k * HALF, sine / (ONE + cosine)


def _linear(tower: Tower, rates: Rates) -> Images | None:
    """Solve z' = (a + b*M) z + c by variation of constants, where the matrix M is constant."""
    time, block = tower.symbol(TIME), list(rates)
    slopes = {(i, j): tower.along(j)(rates[i]) for i in block for j in block}
    if not tower.symbols_in(*slopes.values()).isdisjoint(block):
        return None
    forcing = {i: rates[i] - sum((slopes[i, j] * tower[j] for j in block), ZERO) for i in block}
    identity = {(i, i): ONE for i in block}
    mean = sum((slopes[i, i] for i in block), ZERO) / number(len(block))
    add_to(matrix := scaled(slopes, ONE), identity, -mean)
    # A common factor is taken out, since its sign need not be known to tell a turn from a boost.
    # A number stays in: time/2 for time would ask the tower for ever finer exponentials.
    speed = next(iter(matrix.values()), ONE)
    has_factor = not speed.as_number() and all(
        (entry / speed).as_number() for entry in matrix.values()
    )
    speed = speed if has_factor or time in tower.symbols_in(*matrix.values()) else ONE
    if time in tower.symbols_in(*(matrix := scaled(matrix, speed.inverse())).values()):
        return None
    growth, angle = _integral(tower, mean), _integral(tower, speed)
    exponential = _exponential(tower, matrix, identity)

    def moved(vector: Rates, sign: Ratio) -> Images:
        at, factor = tower.substitution({time: sign * angle}), tower.exp(sign * growth)
        found = dict.fromkeys(block, ZERO)
        for (i, j), entry in exponential.items():
            found[i] += factor * at(entry) * vector[j]
        return found

    pulled = moved(forcing, -ONE) if any(forcing.values()) else forcing
    return moved({i: tower[i] + _integral(tower, pulled[i]) for i in block}, ONE)


def _exponential(tower: Tower, matrix: Matrix, identity: Matrix) -> Matrix:
    """Return exp(TIME*M), whose entries solve the equation of M's minimal polynomial (Putzer)."""
    powers, span = [identity], Echelon[tuple[int, int]]()
    while (relation := span.add(powers[-1])) is None:
        product: Matrix = {}
        for ((i, j), a), ((k, m), b) in itertools.product(powers[-1].items(), matrix.items()):
            add_to(product, {(i, m): a * b} if j == k else {})
        powers.append(product)
    total: Matrix = {}
    for power, weight in zip(powers, _weights(tower, relation, len(powers) - 1), strict=False):
        add_to(total, power, weight)
    return total


def _weights(tower: Tower, relation: Mapping[int, Ratio], order: int) -> list[Ratio]:
    """Write exp(TIME*M) in the powers of M below `order`, given that power in terms of them."""
    time = tower.symbol(TIME)
    minimal = [*(-relation.get(k, ZERO) for k in range(order)), ONE]
    solutions = basis(minimal, tower.along(time), tower[time])
    columns = wronskian(solutions, tower.along(time))
    start = Echelon({k: _at_start(tower, x) for k, x in column.items()} for column in columns)
    return [combined(start.add({k: ONE}) or {}, solutions) for k in range(order)]


def _linearized(derivation: Differentiator, block: Sequence[int]) -> Images | None:
    """Solve a block that is linear in homogeneous coordinates: a projective or conformal one.

    For any function m and L = v - m, the flow of v takes z to exp(TIME*L) z / exp(TIME*L) 1. That
    is a finite sum if the powers of L repeat, which they do here for a share of the divergence.
    """
    tower, varying = derivation.tower, derivation.tower.varying(derivation)
    divergence = sum((tower.along(v)(derivation(tower[v])) for v in block), ZERO)

    def moved(value: Ratio, multiplier: Ratio) -> Ratio:
        powers = [value]
        for order in range(1, len(block) + 3):
            powers.append(derivation(powers[-1]) - multiplier * powers[-1])
            if (relation := dependencies([{0: p} for p in powers], varying)[-1]) is not None:
                return combined(dict(enumerate(_weights(tower, relation, order))), powers)
        raise OutsideField("The powers do not repeat.")

    for share in (0, Fraction(1, len(block) + 1), Fraction(1, len(block))):
        with contextlib.suppress(OutsideField):
            multiplier = divergence * number(share)
            bottom = moved(ONE, multiplier)
            return {v: moved(tower[v], multiplier) / bottom for v in block}
    return None


def _separable(tower: Tower, rates: Rates) -> Images | None:
    """Solve z' = a(time) * b(z), where the integral of 1/b can be undone."""
    (variable, rate), end = next(iter(rates.items())), tower.symbol(Symbol("<end>"))
    if len(rates) > 1:
        return None
    shape = _at_start(tower, rate)
    if not shape or variable in tower.symbols_in(speed := rate / shape):
        return None
    before = antiderivative(shape.inverse(), tower.along(variable), tower[variable])
    after = tower.substitution({variable: tower[end]})(before)
    gap = after - before - _integral(tower, speed)
    logarithms = [tower[i] for i in after.variables() if tower.members[i].kind == "log"]
    sizes = [_coefficient(after, member) for member in logarithms if tower.along(end)(member)]
    if len(sizes) > 1:  # make them one logarithm, of whole powers
        shares = ((size / sizes[0]).as_number() or Fraction(1) for size in sizes)
        gap = tower.exp(gap * number(math.lcm(*(s.denominator for s in shares))) / sizes[0]) - ONE
    if (polynomial := polynomial_in(tower, gap, end, one_root=True)) is None:
        return None
    parts = {n: tower.whole(part) for n, part in polynomial.top.coefficients(end).items()}
    c, b, a = (parts.get(n, ZERO) for n in range(3))
    if max(parts) != 2:
        return {variable: -c / b} if max(parts) == 1 else None
    middle = -HALF * b / a
    spread = square_root(tower, middle * middle - c / a)
    side = (tower[variable] - _at_start(tower, middle)) / _at_start(tower, spread)
    return {variable: middle + side * spread}


def _by_substitution(tower: Tower, rates: Rates) -> Images | None:
    """Solve one equation that is rational in exp(k*z), or in a tangent, for that function."""
    variable, rate = next(iter(rates.items()))
    kinds = tower.kinds(tower.holding(rate, variable))
    if len(rates) > 1 or kinds not in ({"exp"}, {"cos"}, {"sin"}, {"cos", "sin"}):
        return None
    if kinds == {"exp"}:
        index = max(tower.holding(rate, variable))
        new, old = tower.symbol(Symbol("<exponential>")), tower[index]
        k = tower.members[index].arguments[0] / tower[variable]
        rate = tower.substitution({variable: tower.log(tower[new]) / k})(rate) * k * tower[new]
    else:
        rate, new, k, old = _in_tangent(tower, rate, variable)
        rate *= k * (ONE + tower[new] ** 2)
    if variable in tower.symbols_in(rate) or tower.kinds(tower.holding(rate, new)) - {"symbol"}:
        return None
    if not (found := _linear(tower, {new: rate}) or _separable(tower, {new: rate})):
        return None
    back = tower.substitution({new: old})
    if kinds == {"exp"}:
        return {variable: tower.log(back(found[new])) / k}
    # The tangent of the change has no jump where that of the angle itself has.
    change = (found[new] - tower[new]) / (ONE + found[new] * tower[new])
    return {variable: tower[variable] + tower.call(sympy.atan, back(change)) / k}


def _rational(derivation: Differentiator, block: Sequence[int]) -> Images:
    """Sum the Lie series as a quotient of quadratics in time (Pade)."""
    tower, found = derivation.tower, {}
    time = tower[tower.symbol(TIME)]
    for variable in block:
        rates = successive_derivatives(tower[variable], derivation, 5)
        series = [rate / number(math.factorial(k)) for k, rate in enumerate(rates)]
        span = Echelon(dict(enumerate(series[k : k + 2])) for k in (2, 1))
        weights = span.add(dict(enumerate(series[3:]))) or {}
        bottom = [ONE, *(-weights.get(k, ZERO) for k in range(2))]
        top = (bottom[j] * series[k] * time ** (j + k) for j in range(3) for k in range(3 - j))
        found[variable] = sum(top, ZERO) / sum((c * time**k for k, c in enumerate(bottom)), ZERO)
    return found


def reparametrization(
    tower: Tower,
    fields: Mapping[Orders, Rates],
    slot: int,
    start: Ratio,
    jet: Callable[[Orders], Ratio],
) -> Images:
    """Return the transformation that takes one argument of a function F from `start` to F.

    The generator is the sum of a function's derivatives times `fields`. At a point, the field of
    the orders k acts as s^k/k! d/ds does on the displacements s of the arguments. So the Taylor
    series of F is factored into flows of those, lowest first, and the fields flow for the same
    times. `jet` gives the derivatives of F.
    """
    zero = (0,) * len(next(iter(fields)))
    unit, every = shifted(zero, slot), orders_up_to(max(1, *map(sum, fields)), len(zero))[1:]
    series = {k: jet(k) / _factorial(k) / jet(unit) ** k[slot] for k in every}
    times = [(unit, tower.log(jet(unit)))]
    for orders in every:
        if orders != unit and (size := series.get(orders)):
            times.append((orders, size * _factorial(orders)))
            term, step = series, shifted(orders, slot, -1)
            for count in itertools.count(1):  # undo the flow, by its Lie series
                raised = {
                    tuple(map(operator.add, k, step)): value
                    * size
                    * number(Fraction(-k[slot], count))
                    for k, value in term.items()
                }
                if not (term := {k: v for k, v in raised.items() if v and k in every}):
                    break
                add_to(series, term)
    images: Images = {}
    for orders, time in [*times, (zero, jet(zero) - start)]:
        after = tower.substitution({**images, tower.symbol(TIME): time})
        images = {**images, **{v: after(x) for v, x in flow(tower, fields.get(orders, {})).items()}}
    return images


def _factorial(orders: Orders) -> Ratio:
    return number(math.prod(map(math.factorial, orders)))
