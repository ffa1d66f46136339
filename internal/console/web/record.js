// One record, opened.

import { ask } from "./api.js";
import { h, redraw } from "./dom.js";
import { brief, bytesOf, formsOf, layOut, limits } from "./field.js";
import * as format from "./format.js";
import { facts, notice } from "./parts.js";
import { recordsLink } from "./route.js";

export const idOf = (record) => `${record.partition}.${record.offset}`;

function save(bytes, name) {
  const href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10_000);
}

// viewer returns a function that describes a key or a value in the form that is chosen.
function viewer(title, field, fileName) {
  if (!field?.size) return () => h("section.field", { key: title }, h("header", h("h3", title), brief(field)));
  const bytes = bytesOf(field);
  const forms = formsOf(bytes, field.size);
  let described;
  const choose = (form) => {
    const shown = Math.min(bytes.length, limits[form]);
    described = h("section.field", { key: title },
      h("header",
        h("h3", title),
        h("span.dim", shown < field.size ? `the first ${format.bytes(shown)} of ${format.bytes(field.size)}` : format.bytes(field.size)),
        h("div.choices", { role: "group", "aria-label": `Form of the ${title.toLowerCase()}` },
          forms.map((f) => h("button", { "aria-pressed": String(f === form), onclick: () => (choose(f), redraw()) }, f))),
        bytes.length === field.size && h("button", { onclick: () => save(bytes, fileName) }, "Save")),
      h("pre", { class: form.toLowerCase() }, layOut(bytes, field.size, form)));
  };
  choose(forms[0]);
  return () => described;
}

function headers({ headers, headerCount }) {
  return headerCount > 0 && h("section.field",
    h("header", h("h3", "Headers"), h("span.dim", headers.length < headerCount ? `the first ${headers.length} of ${format.count(headerCount)}` : headerCount)),
    h("dl.headers", headers.map(({ key, value }) => [h("dt", brief(key, 4096)), h("dd", brief(value, 4096))])));
}

// openRecord returns a function that describes a record. It asks for the rest of one that is cut short.
export function openRecord(topic, row, signal) {
  let parts, problem;
  const show = (record) => {
    const name = `${topic}-${record.partition}-${record.offset}`;
    parts = { key: viewer("Key", record.key, `${name}.key`), value: viewer("Value", record.value, `${name}.value`), headers: headers(record) };
  };
  show(row);
  if (row.cut) {
    ask("record", { name: topic, partition: row.partition, offset: row.offset }, signal)
      .then(show, (error) => (problem = error.message))
      .then(redraw);
  }
  const about = facts(
    ["Timestamp", row.timestamp],
    ["Compression", row.codec],
    row.producer >= 0 && ["Producer", row.producer],
    row.fate && ["Transaction", row.fate === "unstable" ? "open, or behind one that is" : row.fate],
    ["Link", h("a", { href: recordsLink(topic, { partition: row.partition, after: row.offset, open: idOf(row) }) }, `${topic}/${row.partition}@${row.offset}`)]);
  return () => h("div.record",
    problem && notice("warn", `Only the beginning is shown: ${problem}.`),
    about,
    !row.marker && h("div.fields", h("div.side", parts.key(), parts.headers), parts.value()));
}
