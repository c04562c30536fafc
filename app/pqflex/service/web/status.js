// The status line, and the same in the tab's title.

import { $, fill, html } from "./dom.js";

/** The age stands apart from the verdict, or a screen reader would announce both every second. */
export function showStatus(verdict, age, grid) {
  $("status").hidden = !verdict;
  $("status").dataset.tone = verdict?.tone ?? "quiet";
  fill($("verdict"), verdict && [html("strong", {}, verdict.title), " ", verdict.text]);
  fill($("age"), age);
  // A hidden tab is not kept up to date, so its title must claim nothing.
  document.title = [!document.hidden && verdict?.title, grid, "pqflex"].filter(Boolean).join(" · ");
}
