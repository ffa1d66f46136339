// Light or dark: the system's choice, unless the viewer has made another.

import { h, redraw } from "./dom.js";

const storageKey = "viewlog-theme";
const systemDark = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;

// A browser that blocks storage throws. The choice then lasts as long as the page.
function stored(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

const isDark = () => (root.dataset.theme ? root.dataset.theme === "dark" : systemDark.matches);

function flip() {
  const dark = !isDark();
  root.dataset.theme = dark === systemDark.matches ? "" : dark ? "dark" : "light";
  stored((storage) => storage.setItem(storageKey, root.dataset.theme));
  redraw();
}

root.dataset.theme = stored((storage) => storage.getItem(storageKey)) ?? "";
systemDark.addEventListener("change", redraw);

export const themeButton = () =>
  h("button.theme", { onclick: flip, "aria-label": "Dark colours", "aria-pressed": String(isDark()), title: "Light or dark" },
    h("svg", { viewBox: "0 0 16 16", "aria-hidden": "true" }, h("circle", { cx: 8, cy: 8, r: 6.25 }), h("path", { d: "M8 1.75a6.25 6.25 0 0 1 0 12.5z" })));
