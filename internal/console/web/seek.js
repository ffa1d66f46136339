// The record browser's controls, which say through the address where to read.

import { h } from "./dom.js";
import * as format from "./format.js";
import { go, recordsLink } from "./route.js";

// form goes where its one input says, once the browser has found that valid.
function form(label, input, link) {
  const onsubmit = (event) => {
    event.preventDefault();
    go(link(event.target.elements[0].value));
  };
  return h("form.seek", { key: label, onsubmit }, h("input", { ...input, "aria-label": label, required: true }), h("button", { "aria-label": `Go to the ${label.toLowerCase()}` }, "Go"));
}

function partitionChoice(page, link) {
  const onchange = ({ target }) => target.reportValidity() && go(link(target.value || null));
  const value = page.partition < 0 ? "" : String(page.partition);
  return h("label.toggle", "Partition",
    h("input.partition", { type: "number", name: "partition", min: 0, max: page.partitions - 1, placeholder: "all", required: !page.mergeable, value, onchange }));
}

export function seekControls(topic, page, query) {
  const to = (where) => recordsLink(topic, { partition: query.partition, ...where });
  const choice = (text, where, here) => h("a.button", { href: to(where), "aria-current": here && "true", onclick: () => (go(to(where)), false) }, text);
  const oldest = query.after === "-1";
  const offset = !oldest && /^\d+$/.test(query.after) ? query.after : "";
  const time = query.time ? format.localTime(Number(query.time)).slice(0, 19).replace(" ", "T") : "";
  // Without a partition, the offset holds for each.
  const cursor = (n) => Array(page.partition < 0 ? page.partitions : 1).fill(n).join(".");
  return [
    partitionChoice(page, (partition) => recordsLink(topic, { partition, tail: query.tail, time: query.time, after: oldest ? -1 : null })),
    h("div.choices",
      choice("Oldest", { after: -1 }, oldest),
      choice("Newest", {}, !["after", "before", "time", "tail"].some((way) => way in query)),
      choice("Live tail", { tail: 1 }, "tail" in query)),
    form("Offset", { name: "offset", inputmode: "numeric", pattern: "\\d{1,18}", placeholder: "Offset", autocomplete: "off", value: offset }, (n) => to({ after: cursor(n) })),
    form("Time", { name: "time", type: "datetime-local", step: 1, max: "9998-12-31T23:59", value: time }, (local) => to({ time: Math.max(0, new Date(local).getTime()) })),
  ];
}
