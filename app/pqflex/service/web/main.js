// Starts the page, and keeps the list of grids.

import { request } from "./api.js";
import { Board } from "./board.js";
import { $, fill, html, named } from "./dom.js";
import { Poller } from "./poller.js";
import { offerPush } from "./push.js";
import { startSession } from "./session.js";
import { showStatus } from "./status.js";
import { offerUpload } from "./upload.js";
import { errorVerdict } from "./verdict.js";

const LIST_EVERY_MS = 3000;

const board = new Board();
let identity = null;
let grids = [];
let listing = null;

const gridInAddress = () => new URLSearchParams(location.hash.slice(1)).get("grid") || null;

function onIdentity(next) {
  [identity, grids] = [next, []];
  listing?.stop();
  open(identity && gridInAddress());
  if (board.grid === null) showStatus(null);
  if (identity) listing = new Poller(listGrids, showFault);
}

async function listGrids(signal) {
  grids = (await request("v1/grids", { signal })).body.grids;
  if (board.grid !== null) showGrids();
  else if (grids.length > 0) open(grids[0].id);
  else showStatus({ tone: "quiet", title: "No grids yet", text: adviceWithoutGrids() });
  return LIST_EVERY_MS;
}

function adviceWithoutGrids() {
  if (identity.role === "dso")
    return "Add a grid from a file, or push one to the API. It will appear here by itself.";
  return "The DSO has not stored a grid that this token may see. It will appear here by itself.";
}

/** An open grid reports its own contact with the service. */
function showFault(error) {
  if (board.grid === null) showStatus(errorVerdict(error));
}

function open(grid) {
  if (grid !== null) history.replaceState(null, "", `#${new URLSearchParams({ grid })}`);
  hideNotes();
  board.open(grid, identity?.role === "dso");
  showGrids();
}

/** A grid that is gone stays chosen: showing another in its place could pass unnoticed. */
function showGrids() {
  const ids = new Set([...grids.map(({ id }) => id), board.grid ?? []].flat());
  fill(
    $("grid"),
    [...ids].map((id) => html("option", { value: id }, id)),
  );
  if ($("grid").value !== board.grid) $("grid").value = board.grid;
  $("grid-choice").hidden = ids.size === 0;
  board.setHasSeries(grids.some(({ id, has_series }) => id === board.grid && has_series));
}

function onImported(grid, notes, faults) {
  const lines = [...notes, "The region shows the file's state until a newer one is pushed."];
  showStored(grid, "Notes on importing ", lines, faults);
}

function onPushed(grid, what, notes, faults) {
  const lines = notes.length > 0 ? notes : ["Nothing was assumed in reading it."];
  showStored(grid, `Stored the ${what} of `, lines, faults);
}

function showStored(grid, title, notes, faults) {
  open(grid);
  listing.wake();
  fill($("import-title"), title, named(grid));
  fill(
    $("import-list"),
    faults.map((text) => html("li", { class: "fault" }, text)),
    notes.map((text) => html("li", {}, text)),
  );
  $("import-notes").hidden = false;
  $("import-title").focus();
}

function hideNotes() {
  $("import-notes").hidden = true;
  fill($("import-title"));
  fill($("import-list"));
}

$("grid").addEventListener("change", () => open($("grid").value));
$("dismiss-notes").addEventListener("click", () => {
  hideNotes();
  $("plane").focus();
});
addEventListener("hashchange", () => identity && open(gridInAddress() ?? board.grid));
document.addEventListener("visibilitychange", () => board.render());
setInterval(() => board.render(), 1000);
offerUpload(onImported);
offerPush(() => board.grid, onPushed);
startSession(onIdentity, showFault);
