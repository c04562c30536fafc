// The same inputs under other options. Each costs the service a job, so they are asked for one at a time.

import { regionPath, request } from "./api.js";

const RISKS = [0.01, 0.05, 0.2];
const METHODS = ["fme", "ac"];
const WAIT_S = 30;
// After a slow overlay the worker is left alone for this many times as long as it took.
const REST = 2;

const overlay = (kind, query) => ({ kind, query, key: String(new URLSearchParams(query)) });

/** What to fetch beside `region`. A baseline is never started from here: it may run for minutes. */
export function wantedOverlays(region, { risks, methods, isDso }) {
  const isBaseline = !METHODS.includes(region.method);
  const method = isBaseline ? "fme" : region.method;
  const levels = risks && region.risk !== null ? RISKS.filter((risk) => risk !== region.risk) : [];
  const others = methods ? METHODS.filter((other) => other !== region.method) : [];
  const needsNames = region.status === "empty" || region.warnings.length > 0;
  return [
    ...(isDso && needsNames && !isBaseline && !region.detail ? [overlay("detail", { detail: true })] : []),
    ...levels.map((risk) => overlay("risk", { method, risk })),
    ...others.map((other) => overlay("method", { method: other })),
  ];
}

export class Overlays {
  #grid;
  #results = new Map();
  #busy = false;

  constructor(grid) {
    this.#grid = grid;
  }

  /** By key: {region} or {error}. */
  snapshot() {
    return new Map(this.#results);
  }

  /** Fetch those that are behind `region`. Returns whether there were any. */
  async catchUp(region, wanted, signal) {
    if (this.#busy || region.superseded) return false;
    const due = wanted.filter(({ key }) => {
      const last = this.#results.get(key);
      return !last || (last.settledFor !== region.computed_at && last.restUntil <= performance.now());
    });
    this.#busy = true;
    for (const { key, query } of due) this.#results.set(key, await this.#fetch(key, query, region, signal));
    this.#busy = false;
    return due.length > 0;
  }

  async #fetch(key, query, published, signal) {
    const started = performance.now();
    let result, settled;
    try {
      const { status, body } = await request(regionPath(this.#grid, null), {
        query: { ...query, wait: WAIT_S },
        signal,
      });
      result = body.failure ? { error: body.failure.detail } : { region: status === 200 ? body : null };
      settled = body.failure ? !body.pending : body.revision >= published.revision;
    } catch (error) {
      result = { region: error.passing ? this.#results.get(key)?.region : null, error: error.message };
      settled = !error.passing;
    }
    const now = performance.now();
    return {
      ...result,
      settledFor: settled && published.computed_at,
      restUntil: now + REST * (now - started),
    };
  }
}
