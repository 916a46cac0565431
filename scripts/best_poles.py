"""Prints src/phi/poles/best.def: the poles of the best uniform approximations of exp(z) on (-inf, 0] of type (n, n).

Remez's algorithm in extended precision, in the variable t in [-1, 1] with z = c (t - 1)/(t + 1). Nothing is printed
unless every error curve equioscillates, which proves it best, and its level agrees with the known values.
"""
import argparse
from typing import Any, Callable

from mpmath import mp

Number = Any  # mpmath has no type annotations
Curve = Callable[[Number], Number]

mp.dps = 110  # the Hankel matrices of degree 30 cost about 60 digits
HALPHEN = 1 / mp.mpf("9.28902549192081891875544943595")
KNOWN_ERRORS = {1: 6.683e-2, 2: 7.359e-3, 3: 7.994e-4, 4: 8.652e-5, 14: 1.832e-14, 16: 2.125e-16}


def to_z(t: Number, degree: int) -> Number:
    """This scale spreads the extrema almost like Chebyshev points at every degree."""
    return (degree + 1) * (t - 1) / (t + 1) / 2


def target(t: Number, degree: int) -> Number:
    return mp.exp(to_z(t, degree)) if t > -1 else mp.zero


def barycentric_weights(nodes: list[Number]) -> list[Number]:
    return [1 / mp.fprod(t - s for s in nodes if s != t) for t in nodes]


def hankel(nodes: list[Number], weights: list[Number], size: int) -> Any:
    moments = []
    for _ in range(2 * size - 1):
        moments.append(mp.fsum(weights))
        weights = [w * t for w, t in zip(weights, nodes)]
    return mp.matrix([moments[i:i + size] for i in range(size)])


def interpolate(nodes: list[Number], values: list[Number]) -> list[Number]:
    """Coefficients of the interpolating polynomial, the highest first."""
    newton = list(values)
    for k in range(1, len(nodes)):
        newton[k:] = [(newton[i] - newton[i - 1]) / (nodes[i] - nodes[i - k]) for i in range(k, len(nodes))]
    p = [newton[-1]]
    for t, constant in zip(nodes[-2::-1], newton[-2::-1]):
        p = [a - t * b for a, b in zip(p + [constant], [0] + p)]
    return p


def level(nodes: list[Number], degree: int) -> tuple[Number, list[Number], Curve]:
    """The level e, the denominator q and the error curve f - p/q that takes the values +e and -e in turn.

    (f -+ e) q must have the degree of q on the nodes. That is a Hankel pencil, whose smallest eigenvalue is e.
    """
    f = [target(t, degree) for t in nodes]
    w = barycentric_weights(nodes)
    left = hankel(nodes, [a * b for a, b in zip(w, f)], degree + 1)
    step = (mp.inverse(left) * hankel(nodes, [abs(a) for a in w], degree + 1)).tolist()
    q = [mp.one] * (degree + 1)
    for _ in range(80):  # the eigenvalues are a factor of about nine apart
        q = [mp.fdot(row, q) for row in step]
        e = 1 / q[0]
        q = [e * a for a in q]
    q.reverse()
    p = interpolate(nodes[::2], [(a - e * mp.sign(b)) * mp.polyval(q, t) for a, b, t in zip(f, w, nodes)][::2])
    return abs(e), q, lambda t: target(t, degree) - mp.polyval(p, t) / mp.polyval(q, t)


def climb(error: Curve, t: Number, reach: Number) -> Number:
    """Moves t towards the extremum beside it by Newton steps no longer than reach."""
    h = reach * mp.mpf("1e-12")
    for _ in range(2):
        below, here, above = (abs(error(t + k * h)) for k in (-1, 0, 1))
        move = h * (above - below) / abs(above - 2 * here + below) / 2
        t += max(-reach, min(reach, move))
    return t


def remez(nodes: list[Number], degree: int) -> tuple[Number, list[Number], list[Number]]:
    """The best error, its denominator and its extrema. Both ends of the interval are extrema."""
    for _ in range(40):
        e, q, error = level(nodes, degree)
        inner = [climb(error, t, min(t - a, b - t) / 5) for a, t, b in zip(nodes, nodes[1:], nodes[2:])]
        nodes = [nodes[0], *inner, nodes[-1]]
        if max(abs(abs(error(t)) / e - 1) for t in nodes) < 1e-20:
            between = [a + (b - a) * k / 6 for a, b in zip(nodes, nodes[1:]) for k in range(1, 6)]
            if max(abs(error(t)) for t in between) < e:
                return e, q, nodes
    raise SystemExit(f"Remez's algorithm did not converge at degree {degree}: raise mp.dps")


def add_two_nodes(nodes: list[Number]) -> list[Number]:
    """A first guess for the next degree, with the same distribution of angles."""
    angles, last = [mp.acos(t) for t in nodes], len(nodes) - 1
    places = [divmod(i * last, last + 2) for i in range(1, last + 2)]
    return [nodes[0], *(mp.cos(angles[i] + (angles[i + 1] - angles[i]) * r / (last + 2)) for i, r in places), nodes[-1]]


def check_error(e: Number, degree: int) -> None:
    asymptote = 2 * HALPHEN ** (degree + mp.mpf(0.5))
    if abs(e / asymptote - 1) > 0.1 / degree or abs(e / KNOWN_ERRORS.get(degree, e) - 1) > 3e-4:
        raise SystemExit(f"The error {mp.nstr(e, 8)} at degree {degree} is not the known one")


def upper_poles(q: list[Number], degree: int) -> list[complex]:
    """One pole of each conjugate pair, in the order of use."""
    poles = [complex(to_z(t, degree)) for t in mp.polyroots(q, maxsteps=500, extraprec=200)]
    return sorted((z for z in poles if z.imag >= 0), key=lambda z: z.imag)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degree", type=int, default=30, help="the highest degree (default: 30)")
    lines = ['/* Written by "make tables" with scripts/best_poles.py. Degree, real part, imaginary part. */']
    nodes = [-mp.one, mp.one]
    for degree in range(1, parser.parse_args().degree + 1):
        e, q, nodes = remez(add_two_nodes(nodes), degree)
        check_error(e, degree)
        lines.append(f"/* type ({degree},{degree}), uniform error {float(e):.9e} */")
        lines += [f"{{{degree}, {z.real!r}, {z.imag!r}}}," for z in upper_poles(q, degree)]
    print("\n".join(lines))


if __name__ == "__main__":
    main()
