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

/** `detail` is the DSO's, or missing. */
export function remarksOn({ region, error }, detail) {
  const faults = (error ?? region?.failure)?.errors ?? [];
  const causes =
    faults.length > 1 && remark("bad", "Faults in the input:", shortList(faults.map((f) => f.detail)));
  if (!region) return [causes];
  const warnings = detail?.warnings ?? region.warnings.filter((text) => !FLAG_WARNING.test(text));
  const shape = SHAPES[region.vertices.length];
  return [
    causes,
    region.status === "empty" ? emptiness(detail) : !region.operating_point.inside && outside(),
    shape && remark("quiet", ...shape),
    warnings.map((text) => remark("warn", "Warning:", sentence(text))),
  ];
}

function emptiness(detail) {
  const conflict = detail?.binding[0] ?? [];
  const named = conflict.length > 0 && [" These cannot all hold:", shortList(conflict.map(limitText))];
  return remark("bad", "The region is empty.", "No dispatch meets the grid's limits.", named);
}

const outside = () =>
  remark(
    "warn",
    "The operating point is outside the region.",
    "It breaks a limit, or counts on power that is not sure.",
  );

export function riskText({ risk, uncertainty }) {
  if (risk === null) return "No forecast is used, so there are no risk levels.";
  const who = uncertainty === "joint" ? "any unit at all" : "a given unit";
  return `Risk ${percent(risk)} (${uncertainty}): the chance that ${who} falls short of the power counted on.`;
}
