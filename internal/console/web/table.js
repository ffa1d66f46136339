// Tables, and the controls that filter, sort and page them through the address.

import { h } from "./dom.js";
import * as format from "./format.js";
import { changed, current, go } from "./route.js";

// A column is {title, cell, class, sort}. The broker's own order has the sort "".
function heading(column) {
  if (column.sort === undefined) return h("th", { scope: "col", class: column.class }, column.title);
  const sorted = (current().query.sort ?? "") === column.sort;
  return h("th", { scope: "col", class: column.class, "aria-sort": sorted && (column.sort ? "descending" : "ascending") },
    h("a", { href: changed({ sort: column.sort || null, page: null }) }, column.title));
}

// table shows the rows, or else the message empty. After can add a row below each.
export function table(label, columns, rows, { key, empty, rowClass, after }) {
  if (!rows.length) return h("div.empty", empty);
  const shown = columns.filter(Boolean);
  return h("div.scroll", h("table", { "aria-label": label },
    h("thead", h("tr", shown.map(heading))),
    h("tbody", rows.map((row) => [
      h("tr", { key: key(row), class: rowClass?.(row) }, shown.map((column) => h("td", { class: column.class }, column.cell(row)))),
      after?.(row),
    ]))));
}

// rowLink is where the keys j and k stop in a row.
export const rowLink = (href, text) => h("a.row-link", { href, "data-row": true, title: text }, text === "" ? h("i", "no name") : text);

// step stays in the order of focus when it leads nowhere.
export function step(text, rel, href) {
  return h("a.button", { key: rel, rel, href: href ?? changed({}), "aria-disabled": !href && "true", onclick: href ? null : () => false }, text);
}

export function pager({ page, size, total }, argument = "page") {
  const to = (n) => (n >= 1 && (n - 1) * size < total ? changed({ [argument]: n > 1 ? n : null }) : null);
  return total > size && h("nav.pager", { "aria-label": "Pages" },
    h("span.dim", `${format.count((page - 1) * size + 1)}–${format.count(Math.min(page * size, total))} of ${format.count(total)}`),
    step("Previous", "prev", to(page - 1)),
    step("Next", "next", to(page + 1)));
}

let typing;

export function filter(label) {
  const { path, query } = current();
  const oninput = ({ target }) => {
    clearTimeout(typing);
    typing = setTimeout(() => current().path === path && go(changed({ q: target.value || null, page: null }), { replace: true }), 150);
  };
  return h("input.filter", { type: "search", name: "q", placeholder: label, "aria-label": label, value: query.q ?? "", spellcheck: "false", autocomplete: "off", oninput });
}

export function toggle(label, argument) {
  const onchange = ({ target }) => go(changed({ [argument]: target.checked ? 1 : null, page: null }));
  return h("label.toggle", h("input", { type: "checkbox", name: argument, checked: argument in current().query, onchange }), label);
}
