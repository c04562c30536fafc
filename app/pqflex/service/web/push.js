// A DSO uploads a state, a forecast or a day ahead for the grid that is open.

import { gridPath, request } from "./api.js";
import { $, fill, html, named } from "./dom.js";
import { PATIENCE_S, UploadDialog, bodyOf, chosenFiles, filledIn, formOf } from "./files.js";

const KINDS = {
  state: {
    label: "State",
    parts: ["state"],
    multiple: true,
    help: "CSV, xlsx or JSON. A grid from CGMES also takes a later SSH, with or without SV and TP.",
  },
  forecast: { label: "Forecast", parts: ["forecast"], help: "CSV, xlsx or JSON." },
  workbook: {
    label: "State and forecast",
    parts: ["state", "forecast"],
    help: "One xlsx workbook, with the sheets state and forecast.",
  },
  series: {
    label: "Day ahead",
    parts: ["series"],
    multiple: true,
    help: "Wide tables, with a column time and one for each bus or unit, or a series as JSON.",
  },
};
const FIELDS = {
  load_p_mw: "Loads' P",
  load_q_mvar: "Loads' Q",
  p_mw: "Units' planned P",
  q_mvar: "Units' planned Q",
  p_available_mw: "Units' available P",
};

const option = (value, text) => html("option", { value }, text);

/** `openGrid()` names the grid. Calls `onStored(grid, what, notes, faults)` once something is stored. */
export function offerPush(openGrid, onStored) {
  let grid = null;
  const dialog = new UploadDialog("push", async (signal) => {
    dialog.say("quiet", "Uploading…");
    const target = grid;
    const { stored, notes, faults } = await push(target, signal);
    $("push").close();
    onStored(target, stored.join(" and "), notes, faults);
  });

  function showKind() {
    const { help, multiple = false } = KINDS[$("push-kind").value];
    if (!multiple && $("push-file").files.length > 1) $("push-file").value = "";
    $("push-file").multiple = multiple;
    fill($("push-help"), help, " It replaces what is stored, and is published at once.");
    offerFields();
    dialog.say();
  }

  fill(
    $("push-kind"),
    Object.entries(KINDS).map(([kind, { label }]) => option(kind, label)),
  );
  fill(
    $("timezones"),
    Intl.supportedValuesOf("timeZone").map((zone) => option(zone)),
  );
  $("push-data").addEventListener("click", () => {
    // The options stay for the same grid, whose next table will need them too.
    if (grid !== openGrid()) $("push-form").reset();
    grid = openGrid();
    $("push-file").value = "";
    $("push-options").open = tableOptions().length > 0;
    fill($("push-title"), "Upload data for ", named(grid));
    showKind();
    $("push").showModal();
  });
  for (const id of ["push-kind", "push-file"]) $(id).addEventListener("change", showKind);
}

/** A wide table does not say what it holds. A file that is named after a field is taken at its word. */
function offerFields() {
  const files = $("push-kind").value === "series" ? [...$("push-file").files] : [];
  const choices = files.map(({ name }) => {
    const mayTell = files.length === 1 && /\.(json|xlsx)(\.gz)?$/i.test(name);
    const select = html(
      "select",
      mayTell ? {} : { required: "" },
      option("", mayTell ? "JSON, or sheets named after their fields" : "Choose…"),
      Object.entries(FIELDS).map(([field, text]) => option(field, `${text} (${field})`)),
    );
    select.value = Object.keys(FIELDS).find((field) => name.toLowerCase().startsWith(`${field}.`)) ?? "";
    return html("label", {}, html("span", {}, named(name), " holds"), select);
  });
  $("push-fields").replaceChildren(...choices);
  $("push-fields").hidden = choices.length === 0;
}

const tableOptions = () =>
  filledIn([
    ...["timezone", "decimal", "encoding"].map((name) => [name, $(`push-${name}`).value]),
    ...$("push-column")
      .value.split("\n")
      .map((line) => ["column", line]),
  ]);

/** Once sent, it is not cancelled. If a first part is stored and the next is not, that is among `faults`. */
async function push(grid, signal) {
  const { parts } = KINDS[$("push-kind").value];
  const fields = [...$("push-fields").querySelectorAll("select")].map(({ value }) => value);
  const files = await chosenFiles($("push-file"));
  signal.throwIfAborted();
  const [query, file] = [
    tableOptions(),
    files.length > 1 && fields[0] ? formOf(files, (n) => fields[n]) : bodyOf(files),
  ];
  if (files.length === 1 && fields[0]) query.push(["field", fields[0]]);
  const result = { stored: [], notes: [], faults: [] };
  for (const part of parts) {
    try {
      const { body } = await request(gridPath(grid, `/${part}`), {
        method: "PUT",
        query,
        file,
        patienceS: PATIENCE_S,
      });
      result.stored.push(part);
      result.notes.push(...body.notes.map((note) => (parts.length > 1 ? `In the ${part}: ${note}` : note)));
    } catch (error) {
      if (result.stored.length === 0 || error.name === "AbortError" || error.status === 401) throw error;
      const causes = error.errors.length > 1 ? error.errors.map(({ detail }) => detail) : [error.message];
      result.faults = causes.map((cause) => `The ${part} is not stored: ${cause}`);
    }
  }
  return result;
}
