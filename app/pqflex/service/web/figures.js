// The region in numbers.

import { html, table } from "./dom.js";
import { digitsFor, inwards, number, roundDown } from "./format.js";
import { riskText } from "./remarks.js";

const METHODS = {
  fme: "Method fme is linearised and can overstate, so check a point before you rely on it.",
  ac: "Method ac holds on the AC equations.",
};

/** `room` has the fields p_up_mw and so on, or has not arrived yet. */
export function figuresOf(region, room, pointName) {
  if (!region) return html("p", { class: "quiet" }, "There is no region to read them from.");
  const { bounds, operating_point: present } = region;
  const digits = digitsFor(region);
  const p = bounds ? inwards(bounds.p_min_mw, bounds.p_max_mw, digits) : [null, null];
  const q = bounds ? inwards(bounds.q_min_mvar, bounds.q_max_mvar, digits) : [null, null];
  const rooms = (...names) =>
    names.map((name) => (room ? room[name] && roundDown(room[name], digits) : undefined));
  const rows = [
    [pointName, present.p_mw, present.q_mvar],
    ["Highest import", p[1], q[1]],
    ["Lowest import", p[0], q[0]],
    ["Room up (more import)", ...rooms("p_up_mw", "q_up_mvar")],
    ["Room down (less import)", ...rooms("p_down_mw", "q_down_mvar")],
  ];
  const cell = (value) => (value === undefined ? "…" : value === null ? "none" : number(value, digits));
  const method = METHODS[region.method] ?? `Method ${region.method} is a baseline, for comparison.`;
  return [
    table(
      ["Quantity", "P in MW", "Q in Mvar"],
      rows.map(([name, ...values]) => [name, ...values.map(cell)]),
    ),
    html("p", { class: "quiet" }, `Room in P is at this Q, and the reverse. ${riskText(region)} ${method}`),
  ];
}
