// A DSO's upload: the file is imported, and its grid, forecast and state are stored.

import { gridPath, request } from "./api.js";
import { $, fill, html, onSubmit } from "./dom.js";
import { dateAndClock, sentence } from "./format.js";
import { shortList } from "./remarks.js";

const PATIENCE_S = 600;
// The importer lists a file's external grids in its message, as: bus "58" (ext_grid 0, name); bus ...
const EXTERNAL_GRID = /bus "([^"]*)" \((.*?)\)(?=; bus "|$)/gs;

/** Calls `onStored(name, notes, faults)` once a grid is stored. */
export function offerUpload(onStored) {
  let reading = new AbortController();
  let suggestedName = "";

  $("add-grid").addEventListener("click", () => {
    $("upload-form").reset();
    offerPccs([]);
    offerReplacing(false);
    say();
    $("upload").showModal();
  });
  $("upload-file").addEventListener("change", () => {
    const name = $("upload-file").files[0]?.name.replace(/(\.(json|m))?(\.gz)?$/i, "") ?? "";
    if (["", suggestedName].includes($("upload-name").value)) $("upload-name").value = name;
    suggestedName = name;
    offerPccs([]);
    offerReplacing(false);
    say();
  });
  $("upload-name").addEventListener("input", () => offerReplacing(false));
  $("upload-cancel").addEventListener("click", () => $("upload").close());
  $("upload").addEventListener("close", () => reading.abort());

  onSubmit("upload-form", async () => {
    reading = new AbortController();
    $("upload-submit").disabled = true;
    try {
      await upload($("upload-name").value.trim(), reading.signal, onStored);
    } catch (error) {
      if (error.name !== "AbortError") explain(error);
    } finally {
      $("upload-submit").disabled = false;
    }
  });
}

async function upload(name, signal, onStored) {
  if (/^\.{0,2}$|\//.test(name)) throw new Error('a name cannot be blank, "." or "..", or hold a slash');
  const query = $("upload-pcc").disabled ? {} : { pcc: $("upload-pcc").value };
  say("quiet", "Reading the file…");
  const file = await chosenFile();
  const { body: imported } = await request("v1/import", {
    method: "POST",
    query,
    file,
    signal,
    patienceS: PATIENCE_S,
  });
  const stored = (await request("v1/grids", { signal })).body.grids.find(({ id }) => id === name);
  // The service would take the grid and then refuse its state, which leaves a working grid without a region.
  if (stored?.time && Date.parse(imported.case.state.time) < Date.parse(stored.time)) {
    throw new Error(
      `the file's state is older than the stored one, of ${dateAndClock(stored.time)}: use another name`,
    );
  }
  if (stored && !$("upload-replace").checked) {
    offerReplacing(true);
    return say(
      "",
      "A grid of this name exists. Choose another name, or replace its grid, state and forecast.",
    );
  }
  say("quiet", "Storing the grid…");
  const faults = await store(name, imported.case, Boolean(stored));
  $("upload").close();
  onStored(name, imported.notes, faults);
}

/** A browser refuses a file that was edited after it was chosen, as when a fault in it has just been fixed. */
async function chosenFile() {
  try {
    return await $("upload-file").files[0].arrayBuffer();
  } catch {
    $("upload-file").value = "";
    throw new Error("the file has changed or cannot be read: choose it again");
  }
}

/** Not cancelled half-way. Once the grid is stored, what else goes wrong is returned, to be shown beside it. */
async function store(name, { grid, forecast, state }, replaces) {
  const send = (part, json) =>
    request(gridPath(name, part), { method: json ? "PUT" : "DELETE", json, patienceS: PATIENCE_S });
  await send("", grid);
  try {
    if (forecast || replaces) await send("/forecast", forecast);
    await send("/state", state);
    return [];
  } catch (error) {
    if (error.name === "AbortError" || error.status === 401) throw error;
    return [`The grid is stored, but not its state. ${sentence(error.message)}`];
  }
}

function explain({ message, errors = [] }) {
  const pccs = /external grid.*They are at /s.test(message) ? [...message.matchAll(EXTERNAL_GRID)] : [];
  if (pccs.length > 0) {
    offerPccs(pccs);
    return say("", "This file has several external grids. Choose the one that is the PCC.");
  }
  const faults = errors.length > 1 ? shortList(errors.map(({ detail }) => detail)) : sentence(message);
  say("fault", "The upload failed. ", faults);
}

function offerPccs(pccs) {
  const options = pccs.map(([, bus, names]) => html("option", { value: bus }, `Bus ${bus} (${names})`));
  $("upload-pcc").replaceChildren(html("option", { value: "" }, "Choose…"), ...options);
  $("pcc-choice").hidden = $("upload-pcc").disabled = pccs.length === 0;
  if (pccs.length > 0) $("upload-pcc").focus();
}

function offerReplacing(isOffered) {
  $("replace-choice").hidden = !isOffered;
  $("upload-replace").checked = false;
  if (isOffered) $("upload-replace").focus();
}

function say(look = "", ...content) {
  $("upload-message").className = look;
  fill($("upload-message"), content);
}
