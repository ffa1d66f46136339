// Keyboard shortcuts. Everything can also be reached with Tab.

export const hints = [["1–4", "sections"], ["/", "filter"], ["j k", "rows"], ["[ ]", "pages"], ["Esc", "leave"]];

const all = (selector) => [...document.querySelectorAll(selector)];

function moveRow(by) {
  const rows = all("[data-row]");
  const from = document.activeElement.closest("tr")?.querySelector("[data-row]");
  (from ? rows[rows.indexOf(from) + by] : rows[0])?.focus();
}

const actions = {
  "/": () => document.querySelector("input.filter, input[name=offset]")?.focus(),
  j: () => moveRow(1),
  k: () => moveRow(-1),
  "[": () => all("a[rel=prev]").at(-1)?.click(),
  "]": () => all("a[rel=next]").at(-1)?.click(),
};
for (const n of [1, 2, 3, 4]) actions[n] = () => all(".sections a")[n - 1].click();

export function onKey(event) {
  const inRow = event.target.matches("[data-row]");
  const key = (inRow && { ArrowDown: "j", ArrowUp: "k" }[event.key]) || event.key;
  // Some layouts need AltGr, which counts as Ctrl and Alt, for brackets.
  const modified = (event.ctrlKey || event.altKey || event.metaKey) && !event.getModifierState("AltGraph");
  if (key === "Escape") event.target.blur();
  if (modified || event.target.matches("input:not([type=checkbox])") || !Object.hasOwn(actions, key)) return;
  event.preventDefault();
  actions[key]();
}
