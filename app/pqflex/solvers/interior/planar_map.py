"""Linear maps of the plane, as tuples (xx, xy, yx, yy) that stay in registers. An array holds one a row."""

from pqflex.compiled.jit import Floats, kernel

Map = tuple[float, float, float, float]


@kernel
def load(row: Floats) -> Map:
    return row[0], row[1], row[2], row[3]


@kernel
def store(row: Floats, m: Map) -> None:
    row[0], row[1], row[2], row[3] = m


@kernel
def accumulate(row: Floats, m: Map) -> None:
    store(row, plus(load(row), m))


@kernel
def multiplication(factor: complex) -> Map:
    return factor.real, -factor.imag, factor.imag, factor.real


@kernel
def reflection(factor: complex) -> Map:
    """x → factor · conj(x)."""
    return factor.real, factor.imag, factor.imag, -factor.real


@kernel
def spring(direction: complex, along: float, all_round: float) -> Map:
    """along · direction directionᵀ + all_round · identity."""
    x, y = direction.real, direction.imag
    return along * x * x + all_round, along * x * y, along * x * y, along * y * y + all_round


@kernel
def plus(a: Map, b: Map) -> Map:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@kernel
def minus(a: Map, b: Map) -> Map:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]


@kernel
def times(a: Map, b: Map) -> Map:
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@kernel
def transposed(m: Map) -> Map:
    return m[0], m[2], m[1], m[3]


@kernel
def symmetric(m: Map) -> Map:
    """Take out the asymmetry that rounding has left."""
    return m[0], (m[1] + m[2]) / 2, (m[1] + m[2]) / 2, m[3]


@kernel
def inverse(m: Map) -> Map:
    scale = 1.0 / (m[0] * m[3] - m[1] * m[2])
    return m[3] * scale, -m[1] * scale, -m[2] * scale, m[0] * scale


@kernel
def apply(m: Map, x: complex) -> complex:
    return complex(m[0] * x.real + m[1] * x.imag, m[2] * x.real + m[3] * x.imag)
