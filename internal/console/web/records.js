// The record browser: a page of records, or their live tail.

import { ask } from "./api.js";
import { h, redraw } from "./dom.js";
import { brief } from "./field.js";
import * as format from "./format.js";
import { notice, status, tag, topicTitle } from "./parts.js";
import { idOf, openRecord } from "./record.js";
import { recordsLink } from "./route.js";
import { seekControls } from "./seek.js";
import { step, table } from "./table.js";

const tailRows = 200;

// prepare decodes a row's previews once, rather than at each refresh.
function prepare(row) {
  const fate = row.fate === "aborted" ? tag("aborted", "bad lead") : row.fate === "unstable" && tag("unstable", "warn lead");
  const marker = h("i.dim", `${row.fate === "committed" ? "commit" : "abort"} marker of producer ${row.producer}`);
  return { ...row, briefKey: h("span", !row.marker && brief(row.key)), briefValue: h("span", row.marker ? marker : [fate, brief(row.value)]) };
}

function problems(list) {
  const [{ partition, message }] = list;
  return notice("warn", `Partition ${partition} cannot be read: ${message}.`, list.length > 1 && ` Nor can ${list.length - 1} more.`);
}

export default (route) => {
  const opened = new Map();
  let page, loaded, alive; // the last page, and the query and signal that it was loaded with

  // Rows stay put while somebody is reading one.
  const paused = () => opened.size > 0 || document.querySelector(".records [data-row]:focus-visible") !== null;

  function toggle(row) {
    if (!opened.delete(idOf(row))) opened.set(idOf(row), openRecord(route.name, row, alive));
    redraw();
  }

  const opener = (row) => h("button.opener", { "data-row": true, "aria-expanded": String(opened.has(idOf(row))), onclick: () => toggle(row) }, format.count(row.offset));

  const columns = [
    { title: "Offset", class: "offset", cell: opener },
    { title: "Partition", class: "num slim", cell: (r) => r.partition },
    { title: "Time", class: "dim optional", cell: (r) => format.localTime(r.timestamp) },
    { title: "Key", class: "key mono", cell: (r) => r.briefKey },
    { title: "Value", class: "name mono value", cell: (r) => h("div.clip", { onclick: () => getSelection().isCollapsed && toggle(r) }, r.briefValue) },
    { title: "Headers", class: "num slim dim optional", cell: (r) => r.headerCount || "" },
    { title: "Size", class: "num slim dim optional", cell: (r) => (r.value ? format.bytes(r.value.size) : "") },
  ];

  async function read({ partition, after, before, time, tail, open, down }, signal) {
    const next = await ask("records", { name: route.name, partition, ...(tail ? {} : { after, before, time }) }, signal);
    const newestFirst = tail !== undefined || (down ? down === "1" : (after ?? time) === undefined);
    const rows = next.rows.map(prepare);
    opened.clear();
    rows.filter((row) => idOf(row) === open).forEach((row) => opened.set(open, openRecord(route.name, row, signal)));
    return { ...next, newestFirst, rows: newestFirst ? rows.reverse() : rows };
  }

  async function follow({ partition }, signal) {
    const next = await ask("records", { name: route.name, partition, since: page.after }, signal);
    if (paused()) return page;
    const rows = next.rows.map(prepare).reverse();
    if (rows.length) rows.at(-1).skipped = next.skipped;
    return { ...next, newestFirst: true, rows: [...rows, ...page.rows].slice(0, tailRows) };
  }

  function paging(query) {
    if (query.tail) return h("div.pager", paused() ? status("idle", "Paused while a record is open or in focus") : status("good live", "Following"));
    const to = (where) => recordsLink(route.name, { partition: query.partition, ...where, down: page.newestFirst ? 1 : 0 });
    const older = ["Older", page.older ? to({ before: page.before }) : null];
    const newer = ["Newer", page.newer ? to({ after: page.after }) : null];
    const [previous, next] = page.newestFirst ? [newer, older] : [older, newer];
    return h("nav.pager", { "aria-label": "Pages" }, step(previous[0], "prev", previous[1]), step(next[0], "next", next[1]));
  }

  const below = (row) => [
    opened.has(idOf(row)) && h("tr.detail", { key: `open ${idOf(row)}` }, h("td", { colspan: columns.length }, opened.get(idOf(row))())),
    row.skipped > 0 && h("tr.gap", { key: `gap ${idOf(row)}` }, h("td", { colspan: columns.length }, `${format.plural(row.skipped, "offset")} skipped to keep up`)),
  ];

  function nothing(query) {
    if (query.tail) return "Waiting for records.";
    return page.older || page.newer ? "There are no records here." : page.problems.length ? "No records could be read." : "There are no records yet.";
  }

  return {
    section: "topics",
    title: route.name,
    heading: () => topicTitle(route),

    async load(query, signal) {
      if (query !== loaded || (page.problems.length && !query.tail && !paused())) page = await read(query, signal);
      else if (query.tail && !paused()) page = await follow(query, signal);
      else await ask("health", {}, signal);
      [loaded, alive] = [query, signal];
      return page;
    },

    view: (_, query) => [
      page.problems.length > 0 && problems(page.problems),
      h("section.card.records",
        h("header", seekControls(route.name, page, query), paging(query)),
        table("Records", columns, page.rows, { key: idOf, rowClass: (r) => opened.has(idOf(r)) && "open", after: below, empty: nothing(query) })),
    ],
  };
};
