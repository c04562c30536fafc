// What the two upload dialogs share: the chosen files, the sending, and the messages.

import { $, fill, onSubmit } from "./dom.js";
import { sentence } from "./format.js";
import { shortList } from "./remarks.js";

export const PATIENCE_S = 600;

/** A browser refuses a file that was edited after it was chosen, as when a fault in it has just been fixed. */
export async function chosenFiles(input) {
  const copy = async (file) => new File([await file.arrayBuffer()], file.name);
  try {
    return await Promise.all([...input.files].map(copy));
  } catch {
    input.value = "";
    throw new Error("the file has changed or cannot be read: choose it again");
  }
}

export function formOf(files, partName = () => "file") {
  const form = new FormData();
  files.forEach((file, n) => form.append(partName(n), file));
  return form;
}

/** It names no type: browsers guess that from the ending, and the service reads it from the content. */
export const bodyOf = (files) => (files.length === 1 ? files[0] : formOf(files));

/** [name, text] pairs as a query, without those that are blank. */
export const filledIn = (pairs) =>
  pairs.map(([name, text]) => [name, text.trim()]).filter(([, text]) => text);

/** The dialog `id`, with its parts `id`-form, -options, -message, -submit and -cancel. */
export class UploadDialog {
  #id;
  #reading = new AbortController();

  /** `send(signal)` does the upload. The signal says that the dialog was closed. */
  constructor(id, send) {
    this.#id = id;
    $(`${id}-cancel`).addEventListener("click", () => $(id).close());
    $(id).addEventListener("close", () => this.#reading.abort());
    onSubmit(`${id}-form`, async () => {
      this.#reading = new AbortController();
      $(`${id}-submit`).disabled = true;
      try {
        await send(this.#reading.signal);
      } catch (error) {
        if (error.name !== "AbortError") this.#explain(error);
      } finally {
        $(`${id}-submit`).disabled = false;
      }
    });
  }

  say(look = "", ...content) {
    $(`${this.#id}-message`).className = look;
    fill($(`${this.#id}-message`), content);
  }

  /** The way out of a refusal is often an option, so they are shown with it. */
  #explain({ message, status, errors = [] }) {
    const faults = errors.length > 1 ? shortList(errors.map(({ detail }) => detail)) : sentence(message);
    this.say("fault", "The upload failed. ", faults);
    if (status === 422) $(`${this.#id}-options`).open = true;
    $(`${this.#id}-message`).scrollIntoView({ block: "nearest" });
  }
}
