// What a reader must know about a region beyond its outline.

import { html, list } from "./dom.js";
import { percent, sentence } from "./format.js";
import { limitText } from "./limits.js";

const MOST_LISTED = 10;
// The status line says these already.
const FLAG_WARNING = /^superseded: |\(expired\)$/;
const SHAPES = {
  1: ["A single point.", "The grid offers no flexibility: nothing can move P or Q."],
  2: ["A line.", "P and Q can move only along it."],
};

const remark = (tone, title, ...text) =>
  html("li", { "data-tone": tone }, html("strong", {}, title), " ", text);

export function shortList(items) {
  const more = items.length - MOST_LISTED;
  return list(more > 0 ? [...items.slice(0, MOST_LISTED), `and ${more} more`] : items);
}

/** `other(kind)` gives an overlay of the same inputs, or null. Only a DSO's have a detail. */
export function remarksOn({ region, error }, other) {
  const faults = (error ?? region?.failure)?.errors ?? [];
  const causes =
    faults.length > 1 && remark("bad", "Faults in the input:", shortList(faults.map((f) => f.detail)));
  if (!region) return [causes];
  const detail = region.detail ?? other("detail")?.detail;
  const warnings = detail?.warnings ?? region.warnings.filter((text) => !FLAG_WARNING.test(text));
  const shape = SHAPES[region.vertices.length];
  const present = region.operating_point;
  return [
    causes,
    region.status === "empty" ? emptiness(region, detail) : !present.inside && outside(present),
    !region.certified && uncertified(region),
    region.status === "ok" && insecurity(region, other("security"), other("conflict")?.detail),
    shape && remark("quiet", ...shape),
    warnings.map((text) => remark("warn", "Warning:", sentence(text))),
  ];
}

function conflictIn(detail) {
  const conflict = detail?.binding[0] ?? [];
  return conflict.length > 0 && [" These cannot all hold:", shortList(conflict.map(limitText))];
}

function emptiness({ security }, detail) {
  const text = `No dispatch meets the grid's limits${security === "n-1" ? " under N-1" : ""}.`;
  return remark("bad", "The region is empty.", text, conflictIn(detail));
}

function uncertified({ method }) {
  const what = method === "fme" ? "This is the linear polygon" : `Method ${method} is a baseline`;
  return remark("warn", "Not certified.", `${what}, and can overstate. Check a point before you rely on it.`);
}

/** What the N-1 overlay says of a grid that is published as intact. */
function insecurity({ operating_point: present }, secure, detail) {
  if (secure?.security !== "n-1") return null;
  if (secure.status === "empty")
    return remark(
      "warn",
      "No point is N-1 secure.",
      "No dispatch survives every outage.",
      conflictIn(detail),
    );
  const isExposed = present.inside && !secure.operating_point.inside;
  return isExposed && remark("warn", "The operating point is outside the N-1 region.");
}

const WHY_OUTSIDE = {
  limits: "The grid breaks a limit now.",
  conditions: "It would not hold once the taps have moved, after an outage, or under the errors of the state.",
  caps: "It counts on power that is not sure.",
  activations: "A promised activation rules it out.",
  shape: "It is safe, but the region's shape leaves it out.",
};

function outside({ outside_because: reasons }) {
  const why = reasons.map((reason) => WHY_OUTSIDE[reason]).join(" ");
  const text = why || "It breaks a limit, or counts on power that is not sure.";
  return remark("warn", "The operating point is outside the region.", text);
}

export function riskText({ risk, uncertainty, spread }) {
  if (risk === null) return "No forecast is used, so there are no risk levels.";
  const which = uncertainty === "joint" ? "any" : "a given";
  const errors = spread ? `, or that the state's errors break ${which} limit` : "";
  const event = `${which} unit falls short of the power counted on${errors}`;
  return `Risk ${percent(risk)} (${uncertainty}): the chance that ${event}.`;
}
