// Everything about the chosen grid. Each render draws from one view, so the parts cannot disagree.

import { showAnswer } from "./answer.js";
import { serviceNow } from "./api.js";
import { Check } from "./check.js";
import { Day } from "./day.js";
import { $, fill, named } from "./dom.js";
import { limitDownloads, offerDownloads } from "./download.js";
import { followRegion } from "./feed.js";
import { figuresOf } from "./figures.js";
import { dateAndClock, dateAndMinute, digitsFor, duration } from "./format.js";
import { detailOf, layersOf } from "./layers.js";
import { wantedOverlays } from "./overlays.js";
import { Plane } from "./plane.js";
import { remarksOn } from "./remarks.js";
import { showStatus } from "./status.js";
import { verdictOf } from "./verdict.js";

// Risk levels cost two more jobs for each input, so on a slower grid they wait to be asked for.
const QUICK_MS = 500;

export class Board {
  grid = null;
  #isDso = false;
  #step = null;
  #view = {};
  #feed = null;
  #showRisks = null;
  #check = new Check(
    () => this.#target(),
    () => this.render(),
  );
  #day = new Day(
    (step) => this.#goTo(step),
    () => this.render(),
  );
  #plane = new Plane((point) => this.#check.pick(point, digitsFor(this.#view.region)));

  constructor() {
    offerDownloads(() => this.#target());
    $("to-live").addEventListener("click", () => {
      this.#goTo(null);
      $("plane").focus();
    });
    $("show-risks").addEventListener("change", () => (this.#showRisks = $("show-risks").checked));
    $("layer-choice").addEventListener("change", () => {
      this.#feed.wake();
      this.render();
    });
  }

  /** With null, nothing of the last grid stays in the document. */
  open(grid, isDso) {
    [this.grid, this.#isDso, this.#step, this.#showRisks] = [grid, isDso, null, null];
    $("board").hidden = grid === null;
    $("check-form").reset();
    this.#day.follow(null);
    this.#follow({});
  }

  setHasSeries(hasSeries) {
    this.#day.follow(hasSeries ? this.grid : null);
  }

  #target() {
    return { grid: this.grid, step: this.#step, isDso: this.#isDso, region: this.#view.region };
  }

  /** From step to step the last outline stays, in grey, and the checked point is kept. */
  #goTo(step) {
    if (step === this.#step) return;
    const staysInDay = step !== null && this.#step !== null;
    this.#step = step;
    this.#follow(staysInDay ? { region: this.#view.region, loading: true } : {});
  }

  #follow(view) {
    this.#feed?.stop();
    if (!view.loading) this.#check.clear();
    fill($("download-fault"));
    this.#show(view);
    if (this.grid === null) return;
    this.#feed = followRegion(
      this.grid,
      this.#step,
      (region) => this.#wanted(region),
      (news) => this.#show(news),
    );
  }

  #show(view) {
    this.#view = view;
    this.render();
  }

  #wanted(region) {
    if (!region || this.#step !== null) return [];
    this.#showRisks ??= region.compute_ms < QUICK_MS;
    return wantedOverlays(region, {
      risks: this.#showRisks,
      methods: $("show-methods").checked,
      isDso: this.#isDso,
    });
  }

  render() {
    const [view, step, isStep] = [this.#view, this.#step, this.#step !== null];
    const { region } = view;
    const verdict = verdictOf(view, isStep);
    const wanted = this.#wanted(region);
    const pointName = isStep ? "Expected point" : "Operating point";
    if (this.grid !== null) showStatus(verdict, region && !view.loading && timeOf(region, isStep), this.grid);
    this.#showControls(region, isStep);
    fill($("remarks"), remarksOn(view, detailOf(view, wanted)));
    fill(
      $("figures-body"),
      figuresOf(region, isStep ? this.#day.bandOf(step, region) : view.headroom, pointName),
    );
    fill($("figures-title"), "Exchange at the PCC", region && !verdict.current && " (not current)");
    $("figures").classList.toggle("old", !verdict.current);
    this.#day.show(step);
    this.#draw(verdict, wanted, pointName);
  }

  #showControls(region, isStep) {
    const total = this.#day.series?.total;
    const what = isStep ? `Step ${this.#step + 1}${total ? ` of ${total}` : ""}` : "PQ region";
    fill($("region-title"), this.grid !== null && [named(this.grid), ` · ${what}`]);
    $("layer-choice").hidden = isStep;
    $("to-live").hidden = !isStep;
    $("show-risks").disabled = !region || region.risk === null;
    $("show-risks").checked = this.#showRisks && !$("show-risks").disabled;
    limitDownloads(isStep, Boolean(total));
  }

  #draw({ current, title }, wanted, pointName) {
    const { region, loading } = this.#view;
    const isStep = this.#step !== null;
    const digits = region ? digitsFor(region) : 3;
    const marks = showAnswer(this.#check.state, { region, isStep, isCurrent: current, digits });
    if (!region)
      return this.#plane.draw({ layers: [], marks: [], stamp: `No region: ${title.toLowerCase()}` });
    const { p_mw, q_mvar } = region.operating_point;
    this.#plane.draw({
      layers: layersOf(this.#view, wanted, current),
      marks: [{ kind: "present", point: [p_mw, q_mvar], label: pointName, old: !current }, ...marks],
      alsoShow: isStep ? this.#day.corners() : [],
      stamp: current
        ? region.status === "empty" && "Empty region"
        : !loading && `Not current: ${title.toLowerCase()}`,
      digits,
    });
  }
}

function timeOf({ time, revision }, isStep) {
  if (isStep) return `For ${dateAndMinute(time)}`;
  const age = duration(serviceNow() - Date.parse(time));
  return `State ${age} old · ${dateAndClock(time)} · revision ${revision}`;
}
