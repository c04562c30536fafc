// The chart of a series: one column for each step.

import { axis, extent, label, levels, rangeFor } from "./axis.js";
import { $, fill, svg } from "./dom.js";
import { hourAndMinute } from "./format.js";

const MARGIN = { top: 4, right: 42, bottom: 18, left: 50 };
const UNITS = { p: "mw", q: "mvar" };
const LABEL_EVERY = [1, 2, 4, 8, 12, 24, 48, 96, 192];

export function stepAt({ clientX }, total) {
  const { left, width } = $("bands").getBoundingClientRect();
  return Math.floor(((clientX - left - MARGIN.left) / (width - MARGIN.left - MARGIN.right)) * total);
}

function columnOf(band, quantity) {
  const read = (part) => band[`${quantity}${part}_${UNITS[quantity]}`];
  const expected = read("");
  return {
    expected,
    ranges: [
      read("_min") !== null && [read("_min"), read("_max")],
      read("_up") !== null && [expected - read("_down"), expected + read("_up")],
    ],
    isGap: band.status === "empty" || band.status === "failed",
  };
}

export function drawBands(steps, quantity, chosen) {
  const { width, height } = $("bands").getBoundingClientRect();
  if (!width) return;
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const columns = steps.map((band) => columnOf(band, quantity));
  const values = columns
    .flatMap(({ expected, ranges }) => [expected, ...ranges.flat()])
    .filter(Number.isFinite);
  const y = axis(rangeFor(values.length ? extent(values) : [-1, 1], 0.001), [bottom, MARGIN.top], 30);
  const wide = (right - MARGIN.left) / steps.length;
  const x = (step) => MARGIN.left + step * wide;
  const bar = (step, from, to) => `M${x(step)} ${from}H${x(step + 1)}V${to}H${x(step)}z`;
  const path = (look, piece) =>
    svg("path", { class: look, d: columns.map((column, n) => piece(column, n) || "").join("") });
  const joins = (step) => Number.isFinite(columns[step - 1]?.expected);
  const every = LABEL_EVERY.find((count) => count * wide >= 56);
  fill(
    $("bands"),
    values.length > 0 && levels(y, MARGIN.left, right),
    [0, 1].map((n) => path("band", ({ ranges }, step) => ranges[n] && bar(step, ...ranges[n].map(y.at)))),
    path(
      "expected",
      ({ expected }, n) => expected !== null && `${joins(n) ? "L" : "M"}${x(n)} ${y.at(expected)}h${wide}`,
    ),
    path("gap", ({ isGap }, step) => isGap && `M${x(step + 0.5) - 3} ${bottom - 8}l6 6m0-6l-6 6`),
    steps[chosen] && svg("path", { class: "chosen", d: bar(chosen, MARGIN.top, bottom) }),
    steps.map(({ time }, step) => step % every === 0 && label(x(step), height - 3, hourAndMinute(time))),
  );
}
