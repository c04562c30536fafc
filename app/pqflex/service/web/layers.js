// What is drawn on the plane, each with its look and its line in the legend.

import { clock, percent } from "./format.js";

const NOT_DRAWN = ["detail", "conflict"];

function describe({ method, risk, security }) {
  const parts = [method, risk !== null && `risk ${percent(risk)}`, security === "n-1" && "N-1"];
  return parts.filter(Boolean).join(", ");
}

/** [{vertices, look, label}], the published region first. */
export function layersOf({ region, overlays }, wanted, isCurrent) {
  const proof = region.certified ? "certified" : "not certified";
  const published = {
    vertices: region.vertices,
    look: isCurrent ? "published" : "published old",
    label: `Published: ${describe(region)}, ${proof}${region.vertices.length ? "" : " (empty)"}`,
  };
  const drawn = region.superseded ? [] : wanted.filter(({ kind }) => !NOT_DRAWN.includes(kind));
  const risks = drawn.filter(({ kind }) => kind === "risk").map(({ query }) => query.risk);
  const others = drawn.map((entry) => {
    const { region: other, error } = overlays?.get(entry.key) ?? {};
    const isBehind = other && other.revision < region.revision;
    const [look, name] = lookAndName(entry, region, risks);
    return {
      vertices: other?.vertices ?? [],
      look: isCurrent && !isBehind ? look : `${look} old`,
      label: name + (other?.certified === false ? ", not certified" : "") + note(other, error, isBehind),
    };
  });
  return [published, ...others];
}

function lookAndName({ kind, query }, region, risks) {
  if (kind === "margins") return ["bare", "Without margins"];
  if (kind === "security")
    return query.security === "n-1" ? ["secure", "N-1 secure"] : ["intact", "Intact grid"];
  const look = kind === "method" ? query.method : riskLook(query.risk, region.risk, risks);
  return [look, describe({ ...region, ...query })];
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
