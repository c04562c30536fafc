// The PQ plane: regions, marks, and a cursor for the pointer and the keyboard.

import { axis, extent, label, levels, rangeFor, rule } from "./axis.js";
import { $, fill, legendEntry, svg } from "./dom.js";
import { pointText } from "./format.js";

const MARGIN = { top: 6, right: 8, bottom: 42, left: 62 };
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const SYMBOLS = {
  present: "m-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0",
  asked: "m-5-5l10 10m0-10l-10 10",
  nearest: "m0-5.5l5.5 5.5l-5.5 5.5l-5.5-5.5z",
};

function symbol({ kind, tone, old }, x, y) {
  const attributes = { class: `mark ${kind}${old ? " old" : ""}`, d: `M${x} ${y}${SYMBOLS[kind]}` };
  return svg("path", tone ? { ...attributes, "data-tone": tone } : attributes);
}

export class Plane {
  #scene = { layers: [], marks: [] };
  #ranges = [];
  #axes = null;
  #cursor = null;
  #picture = svg("g");
  #crosshair = svg("g");

  constructor(onPick) {
    const chart = $("plane");
    chart.append(this.#picture, this.#crosshair);
    new ResizeObserver(() => this.draw(this.#scene)).observe(chart);
    chart.addEventListener("pointermove", (event) => this.#moveCursor(this.#pointAt(event)));
    for (const name of ["pointerleave", "blur"]) chart.addEventListener(name, () => this.#moveCursor(null));
    chart.addEventListener("click", (event) => {
      const point = this.#pointAt(event);
      if (point) onPick(point);
    });
    chart.addEventListener("keydown", (event) => this.#onKey(event, onPick));
  }

  /** {layers, marks: [{kind, point, label}], alsoShow: points to keep in view, stamp, digits} */
  draw(scene) {
    this.#scene = scene;
    fill($("legend"), legend(scene));
    const { width, height } = $("plane").getBoundingClientRect();
    if (!width) return fill(this.#picture);
    const box = {
      left: MARGIN.left,
      right: width - MARGIN.right,
      top: MARGIN.top,
      bottom: height - MARGIN.bottom,
    };
    this.#axes = scene.layers.length ? this.#fit(box) : null;
    const frame = svg("path", {
      class: "frame",
      d: `M${box.left} ${box.top}H${box.right}V${box.bottom}H${box.left}z`,
    });
    const stampY = this.#axes ? box.top + 26 : height / 2;
    const stamp =
      scene.stamp && label((box.left + box.right) / 2, stampY, scene.stamp, "middle", { class: "stamp" });
    const content = this.#axes && [
      rules(this.#axes),
      scene.layers.map((layer) => this.#shape(layer)),
      this.#marks(),
    ];
    fill(this.#picture, content, frame, titles(box), stamp);
    this.#moveCursor(this.#cursor);
  }

  #fit(box) {
    const { layers, marks, alsoShow } = this.#scene;
    const own = marks.filter(({ kind }) => kind === "present").map(({ point }) => point);
    const points = [...layers.flatMap(({ vertices }) => vertices), ...own, ...alsoShow];
    const extents = [0, 1].map((n) => extent(points.map((point) => point[n])));
    const span = Math.max(...extents.map(([low, high]) => high - low));
    const least = span > 1e-6 ? span / 20 : Math.max(Math.hypot(...points[0]) / 2, 0.01);
    this.#ranges = extents.map((values, n) => rangeFor(values, least, this.#ranges[n]));
    const [p, q] = this.#ranges;
    return { box, x: axis(p, [box.left, box.right], 80), y: axis(q, [box.bottom, box.top], 55) };
  }

  #pixels([p, q]) {
    return [this.#axes.x.at(p), this.#axes.y.at(q)].map((pixel) => Number(pixel.toFixed(2)));
  }

  #isInView([p, q]) {
    const { x, y } = this.#axes;
    return x.low <= p && p <= x.high && y.low <= q && q <= y.high;
  }

  #shape({ vertices, look }) {
    const pixels = vertices.map((vertex) => this.#pixels(vertex));
    if (pixels.length === 1)
      return svg("circle", { class: `shape ${look}`, cx: pixels[0][0], cy: pixels[0][1], r: 10 });
    const classes = `shape ${look}${pixels.length === 2 && look.startsWith("published") ? " segment" : ""}`;
    return pixels.length > 1 && svg("polygon", { class: classes, points: pixels.join(" ") });
  }

  #marks() {
    const marks = this.#scene.marks.filter(({ point }) => this.#isInView(point));
    const ends = marks.filter(({ kind }) => kind !== "present").map(({ point }) => this.#pixels(point));
    return [
      ends.length === 2 && svg("path", { class: "mark link", d: `M${ends.join("L")}` }),
      marks.map((mark) => symbol(mark, ...this.#pixels(mark.point))),
    ];
  }

  #pointAt({ clientX, clientY }) {
    if (!this.#axes) return null;
    const { left, top } = $("plane").getBoundingClientRect();
    const point = [this.#axes.x.valueAt(clientX - left), this.#axes.y.valueAt(clientY - top)];
    return this.#isInView(point) ? point : null;
  }

  #moveCursor(point) {
    this.#cursor = point && this.#axes && this.#isInView(point) ? point : null;
    fill($("cursor"), this.#cursor && pointText(point, this.#scene.digits));
    if (!this.#cursor) {
      $("cursor").ariaLive = "off";
      return fill(this.#crosshair);
    }
    const [[x, y], { left, right, top, bottom }] = [this.#pixels(point), this.#axes.box];
    fill(
      this.#crosshair,
      svg("path", { class: "crosshair", d: `M${left} ${y}H${right}M${x} ${top}V${bottom}` }),
    );
  }

  #onKey(event, onPick) {
    const picks = event.key === "Enter" || event.key === " ";
    if (!this.#axes || event.altKey || event.ctrlKey || event.metaKey || !(picks || ARROWS[event.key]))
      return;
    event.preventDefault();
    const from = this.#cursor ?? this.#scene.marks[0].point;
    if (picks) return onPick(from);
    const strides = [this.#axes.x, this.#axes.y].map(({ step }) => (event.shiftKey ? step : step / 10));
    const to = from.map((value, n) => value + ARROWS[event.key][n] * strides[n]);
    $("cursor").ariaLive = "polite";
    this.#moveCursor(this.#isInView(to) ? to : from);
  }
}

function rules({ x, y, box }) {
  const uprights = x.ticks.map(({ pixel, label: text, isZero }) => [
    rule(`M${pixel} ${box.top}V${box.bottom}`, isZero),
    pixel < box.right - 8 && label(pixel, box.bottom + 16, text),
  ]);
  return [uprights, levels(y, box.left, box.right)];
}

function titles({ left, right, top, bottom }) {
  const upright = { class: "title", transform: "rotate(-90)" };
  return [
    label((left + right) / 2, bottom + 36, "Active power P in MW (import →)", "middle", { class: "title" }),
    label(-(top + bottom) / 2, 13, "Reactive power Q in Mvar (import →)", "middle", upright),
  ];
}

function legend({ layers, marks }) {
  return [
    layers.map(({ look, label: text }) =>
      legendEntry(svg("path", { class: `shape ${look}`, d: "M2 2h20v10H2z" }), text),
    ),
    marks.map((mark) => legendEntry(symbol(mark, 16, 7), mark.label)),
  ];
}
