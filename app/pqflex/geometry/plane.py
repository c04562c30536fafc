"""Points of the plane, as complex numbers."""

import math

from pqflex.compiled.jit import Complexes, kernel


@kernel
def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@kernel
def cross(a: complex, b: complex) -> float:
    """Positive when b lies counter-clockwise of a."""
    return a.real * b.imag - a.imag * b.real


@kernel
def length(a: complex) -> float:
    """`abs` without its guard against overflow, which makes it several times slower."""
    return math.sqrt(dot(a, a))


@kernel
def scaled(a: complex, factor: float) -> complex:
    return complex(a.real * factor, a.imag * factor)


@kernel
def unit(a: complex) -> complex:
    return scaled(a, 1.0 / length(a))


@kernel
def outward(heading: complex) -> complex:
    """The outer normal of an edge of a counter-clockwise polygon."""
    return complex(heading.imag, -heading.real)


@kernel
def comes_before(a: complex, b: complex) -> bool:
    """Whether the angle of a, counted from 0 to 360°, is less than that of b."""
    a_is_late = a.imag < 0 or (a.imag == 0 and a.real < 0)
    b_is_late = b.imag < 0 or (b.imag == 0 and b.real < 0)
    return b_is_late if a_is_late != b_is_late else cross(a, b) > 0


@kernel
def share_of_segment(start: complex, end: complex, point: complex) -> float:
    """Where the segment comes nearest to the point, from 0 at its start to 1 at its end."""
    span = end - start
    return min(1.0, max(0.0, dot(point - start, span) / max(dot(span, span), 1e-300)))


@kernel
def nearest_on_segment(start: complex, end: complex, point: complex) -> complex:
    return start + scaled(end - start, share_of_segment(start, end, point))


@kernel
def diagonal(points: Complexes) -> float:
    """The diagonal of the points' bounding box."""
    left = bottom = math.inf
    right = top = -math.inf
    for point in points:
        left, right = min(left, point.real), max(right, point.real)
        bottom, top = min(bottom, point.imag), max(top, point.imag)
    return length(complex(right - left, top - bottom)) if len(points) else 0.0


@kernel
def crosses(start: complex, end: complex, one: complex, other: complex) -> bool:
    """Whether two segments cross each other."""
    parted = cross(end - start, one - start) * cross(end - start, other - start) < 0
    return parted and cross(other - one, start - one) * cross(other - one, end - one) < 0
