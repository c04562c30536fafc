"""The frame of a chart, as SVG."""

import math
from collections.abc import Iterable
from html import escape
from typing import NamedTuple

Ticks = list[tuple[float, str]]

_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 18, 10, 42


class Axis(NamedTuple):
    low: float
    high: float
    label: str
    ticks: Ticks


def round_axis(low: float, high: float, label: str) -> Axis:
    """Widened to round numbers."""
    high = high if high - low > 1e-6 else low + 1
    decade = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(size * decade for size in (1, 2, 5, 10) if size * decade * 6.001 >= high - low)
    values = [n * step for n in range(math.floor(low / step + 1e-6), math.ceil(high / step - 1e-6) + 1)]
    return Axis(
        values[0], values[-1], label, [(value, f"{value:,.6g}".replace("-", "−")) for value in values]
    )


class Chart:
    def __init__(self, x: Axis, y: Axis, width: int, height: int) -> None:
        self._x, self._y, self._width, self._height = x, y, width, height
        self.left, self.top = _LEFT, _TOP
        self.right, self.bottom = width - _RIGHT, height - (_BOTTOM if x.label else _BOTTOM - 18)

    def x(self, value: float) -> float:
        share = (value - self._x.low) / (self._x.high - self._x.low)
        return round(self.left + share * (self.right - self.left), 1)

    def y(self, value: float) -> float:
        share = (value - self._y.low) / (self._y.high - self._y.low)
        return round(self.bottom - share * (self.bottom - self.top), 1)

    def points(self, pairs: Iterable[Iterable[float]]) -> str:
        return " ".join(dict.fromkeys(f"{self.x(x)},{self.y(y)}" for x, y in pairs))

    def svg(self, description: str, marks: str) -> str:
        across, down = (self.left + self.right) / 2, (self.top + self.bottom) / 2
        parts = [
            f'<path class="grid" d="M{self.x(value)} {self.top}V{self.bottom + 4}"/>'
            f'<text x="{self.x(value)}" y="{self.bottom + 18}" text-anchor="middle">{text}</text>'
            for value, text in self._x.ticks
        ] + [
            f'<path class="grid" d="M{self.left - 4} {self.y(value)}H{self.right}"/>'
            f'<text x="{self.left - 8}" y="{self.y(value) + 4}" text-anchor="end">{text}</text>'
            for value, text in self._y.ticks
        ]
        return (
            f'<svg viewBox="0 0 {self._width} {self._height}" role="img" aria-label="{escape(description)}">'
            f"{''.join(parts)}{marks}"
            f'<text x="{across}" y="{self._height - 4}" text-anchor="middle">{self._x.label}</text>'
            f'<text transform="translate(12 {down}) rotate(-90)" text-anchor="middle">{self._y.label}</text>'
            "</svg>"
        )
