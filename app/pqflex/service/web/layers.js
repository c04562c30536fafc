// What is drawn on the plane, each with its look and its line in the legend.

import { clock, percent } from "./format.js";

const describe = (method, risk) => (risk === null ? method : `${method}, risk ${percent(risk)}`);

/** [{vertices, look, label}], the published region first. */
export function layersOf({ region, overlays }, wanted, isCurrent) {
  const published = {
    vertices: region.vertices,
    look: isCurrent ? "published" : "published old",
    label: `Published: ${describe(region.method, region.risk)}${region.vertices.length ? "" : " (empty)"}`,
  };
  const drawn = region.superseded ? [] : wanted.filter(({ kind }) => kind !== "detail");
  const risks = drawn.flatMap(({ query }) => query.risk ?? []);
  const others = drawn.map(({ kind, key, query }) => {
    const { region: other, error } = overlays?.get(key) ?? {};
    const isBehind = other && other.revision < region.revision;
    const look = kind === "method" ? query.method : riskLook(query.risk, region.risk, risks);
    return {
      vertices: other?.vertices ?? [],
      look: isCurrent && !isBehind ? look : `${look} old`,
      label: describe(query.method, query.risk ?? region.risk) + note(other, error, isBehind),
    };
  });
  return [published, ...others];
}

function riskLook(risk, published, risks) {
  if (risk < published) return risks.some((other) => risk < other && other < published) ? "safest" : "safer";
  return risks.some((other) => published < other && other < risk) ? "boldest" : "bolder";
}

function note(region, error, isBehind) {
  if (!region) return error ? ` (not available: ${error})` : " (computing…)";
  if (isBehind) return ` (older, of ${clock(region.time)})`;
  return region.vertices.length ? "" : " (empty)";
}

/** The DSO's detail, if it belongs to the region that is shown. */
export function detailOf({ region, overlays }, wanted) {
  const fetched = overlays?.get(wanted.find(({ kind }) => kind === "detail")?.key)?.region;
  return region?.detail ?? (fetched && fetched.revision === region.revision ? fetched.detail : null);
}
