// Saves the region in one of the service's formats. A file that is not current says so in its name.

import { gridPath, regionPath, request } from "./api.js";
import { $, fill, html, onSubmit } from "./dom.js";
import { sentence } from "./format.js";
import { pictureOfPlane } from "./picture.js";

const FLAGS = ["stale", "pending", "superseded", "forecast_expired"];
const FORMATS = {
  json: { label: "Region, JSON", suffix: ".json", source: "region" },
  geojson: { label: "Region, GeoJSON", suffix: ".geojson", source: "region" },
  csv: { label: "P, Qmin, Qmax table, CSV", suffix: "-curve.csv", source: "curve" },
  pandapower: { label: "pandapower curve (injection > 0)", suffix: "-pandapower.json", source: "curve" },
  cgmes: { label: "CGMES curve (injection > 0)", suffix: "-cgmes.xml", source: "curve" },
  bands: { label: "Day-ahead bands, CSV", suffix: "-day.csv", source: "series" },
  picture: { label: "This chart, SVG", suffix: ".svg", source: "picture" },
};

const raised = (region) => FLAGS.filter((flag) => region[flag]);

const SOURCES = {
  async region({ grid, step }, format) {
    const { body } = await fetchFile(regionPath(grid, step), format);
    const content = JSON.parse(await body.text());
    const region = content.properties ?? content;
    return [body, step !== null && `step${step + 1}`, `r${region.revision}`, ...raised(region)];
  },
  async curve({ grid }, format) {
    const { body, headers } = await fetchFile(gridPath(grid, "/curve"), format);
    return [
      body,
      `r${headers.get("X-Revision")}`,
      ...FLAGS.filter((flag) => headers.get("X-Flags").includes(flag)),
    ];
  },
  async series({ grid }) {
    const { body, headers } = await fetchFile(gridPath(grid, "/series"), "csv");
    return [body, `r${headers.get("X-Revision")}`];
  },
  picture({ step, region }) {
    if (!region) throw new Error("there is no region to draw");
    return [pictureOfPlane(), step !== null && `step${step + 1}`, `r${region.revision}`, ...raised(region)];
  },
};

async function fetchFile(path, format) {
  const reply = await request(path, { query: { format }, asBlob: true, patienceS: 30 });
  if (reply.status === 202) throw new Error(reply.body.detail);
  return reply;
}

/** `target()` gives {grid, step, region}. */
export function offerDownloads(target) {
  const options = Object.entries(FORMATS).map(([value, { label }]) => html("option", { value }, label));
  fill($("download-format"), options);
  onSubmit("download", async () => {
    const [shown, format] = [target(), $("download-format").value];
    const { source, suffix } = FORMATS[format];
    fill($("download-fault"));
    try {
      const [blob, ...tags] = await SOURCES[source](shown, format);
      const name = shown.grid.replace(/[^\p{L}\p{N}_-]+/gu, "_").slice(0, 50);
      save(blob, [name, ...tags].filter(Boolean).join("-") + suffix);
    } catch (error) {
      if (error.name !== "AbortError")
        fill($("download-fault"), `Nothing was saved. ${sentence(error.message)}`);
    }
  });
}

/** The service has curves only of the live region. */
export function limitDownloads(isStep, hasSeries) {
  const select = $("download-format");
  for (const option of select.options) {
    const { source } = FORMATS[option.value];
    option.toggleAttribute("disabled", (source === "curve" && isStep) || (source === "series" && !hasSeries));
  }
  if (select.selectedOptions[0].disabled) select.selectedIndex = 0;
}

function save(blob, name) {
  const href = URL.createObjectURL(blob);
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
