// Linear axes: their range, their ticks and their rules.

import { svg } from "./dom.js";
import { number } from "./format.js";

export function extent(values) {
  return values.reduce(
    ([low, high], value) => [Math.min(low, value), Math.max(high, value)],
    [Infinity, -Infinity],
  );
}

/** A range with a margin. The last one is kept while it fits well, so a live chart does not jump. */
export function rangeFor([low, high], leastSpan, last) {
  const span = Math.max(high - low, leastSpan);
  const [from, to] = last ?? [NaN, NaN];
  const filled = span / (to - from);
  if (low - 0.02 * span > from && high + 0.02 * span < to && filled > 0.55 && filled < 1) return last;
  return [(low + high) / 2 - 0.6 * span, (low + high) / 2 + 0.6 * span];
}

/** Maps a range onto pixels, with round ticks about `spacing` pixels apart. */
export function axis([low, high], [start, end], spacing) {
  const rough = ((high - low) * spacing) / Math.max(Math.abs(end - start), spacing);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= 0.7 * rough);
  const first = Math.ceil(low / step);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const at = (value) => start + ((value - low) / (high - low)) * (end - start);
  const ticks = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
  return {
    low,
    high,
    step,
    at,
    valueAt: (pixel) => low + ((pixel - start) / (end - start)) * (high - low),
    ticks: ticks.map((value) => ({ pixel: at(value), label: number(value, digits), isZero: value === 0 })),
  };
}

export const label = (x, y, text, anchor = "middle", more = {}) =>
  svg("text", { x, y, "text-anchor": anchor, ...more }, text);

export const rule = (d, isZero) => svg("path", { class: isZero ? "rule zero" : "rule", d });

export const levels = (y, left, right) =>
  y.ticks.map((tick) => [
    rule(`M${left} ${tick.pixel}H${right}`, tick.isZero),
    label(left - 6, tick.pixel + 4, tick.label, "end"),
  ]);
