// The region in numbers.

import { html, table } from "./dom.js";
import { digitsFor, inwards, number, roundDown } from "./format.js";
import { riskText } from "./remarks.js";
import { sharesTable } from "./shares.js";

const NOTABLE = 0.1; // of the region's own range

/** Where the polygon leaves out much of what was certified, as of a curved sliver. */
function reachRows(bounds, reach, digits) {
  const range = (of) => of.p_max_mw - of.p_min_mw + of.q_max_mvar - of.q_min_mvar;
  if (!bounds || !reach || range(reach) <= (1 + NOTABLE) * range(bounds)) return [];
  const p = inwards(reach.p_min_mw, reach.p_max_mw, digits);
  const q = inwards(reach.q_min_mvar, reach.q_max_mvar, digits);
  return [
    ["Highest, also beyond the region", p[1], q[1]],
    ["Lowest, also beyond the region", p[0], q[0]],
  ];
}

/** `room` has the fields p_up_mw and so on, or has not arrived yet. */
export function figuresOf(region, room, pointName) {
  if (!region) return html("p", { class: "quiet" }, "There is no region to read them from.");
  const { bounds, reach, spread, operating_point: present } = region;
  const digits = digitsFor(region);
  const p = bounds ? inwards(bounds.p_min_mw, bounds.p_max_mw, digits) : [null, null];
  const q = bounds ? inwards(bounds.q_min_mvar, bounds.q_max_mvar, digits) : [null, null];
  const rooms = (...names) =>
    names.map((name) => (room ? room[name] && roundDown(room[name], digits) : undefined));
  const rows = [
    [pointName, present.p_mw, present.q_mvar],
    ["Highest import", p[1], q[1]],
    ["Lowest import", p[0], q[0]],
    ...reachRows(bounds, reach, digits),
    ["Room up (more import)", ...rooms("p_up_mw", "q_up_mvar")],
    ["Room down (less import)", ...rooms("p_down_mw", "q_down_mvar")],
    ...(spread ? [["Spread (standard deviation)", spread.p_mw, spread.q_mvar]] : []),
  ];
  const cell = (value) => (value === undefined ? "…" : value === null ? "none" : number(value, digits));
  return [
    table(
      ["Quantity", "P in MW", "Q in Mvar"],
      rows.map(([name, ...values]) => [name, ...values.map(cell)]),
    ),
    html("p", { class: "quiet" }, "Room in P is at this Q, and the reverse. ", riskText(region)),
    region.certified &&
      html("p", { id: "certificate" }, html("strong", {}, "Certified: "), proofText(region)),
    sharesTable(`Shares of the ${pointName.toLowerCase()}`, present.pccs, digits),
  ];
}

function proofText({ security }) {
  const outages = security === "n-1" ? ", in the intact grid and after each outage" : "";
  return `its points were checked on the AC equations${outages}.`;
}
