// The grid's limits, for a DSO: their names, and which of them hold the region near a point.

import { named } from "./dom.js";
import { nearestEdge } from "./geometry.js";

const LIMITS = {
  vm_min_pu: "lowest voltage",
  vm_max_pu: "highest voltage",
  i_max_ka: "current rating",
  max_loading_percent: "loading limit",
  capability: "capability",
};
const ELEMENTS = { bus: "Bus", line: "Line", transformer: "Transformer", der: "Unit" };

export const limitText = ({ element, id, limit }) =>
  id === null ? "The units' own capability" : [`${ELEMENTS[element]} `, named(id), `: ${LIMITS[limit] ?? limit}`];

/** Those of the corner that is nearest on the nearest edge. For an empty region, those that conflict. */
export function limitsNear({ vertices, detail }, point) {
  return detail.binding[vertices.length ? nearestEdge(vertices, point).corner : 0] ?? [];
}
