// Line charts of series.

import { h, redraw } from "./dom.js";
import * as format from "./format.js";
import { pointsOf, span } from "./series.js";

const windows = [60_000, 120_000, 300_000, span];

// marked is the time under the pointer or the arrow keys, which all charts share.
let marked = null;

function mark(at) {
  marked = at;
  redraw();
}

// A chart that is taken away never sees the pointer leave.
addEventListener("hashchange", () => (marked = null));

// frame returns the times that a chart of these points spans.
function frame(points) {
  const end = points.at(-1)?.at ?? 0;
  const width = windows.find((w) => w >= end - (points[0]?.at ?? 0)) ?? span;
  return { start: end - width, width };
}

// ceiling returns a round number, with a round half, that is at least n.
function ceiling(n, base) {
  const unit = base ** Math.floor(Math.log(Math.max(n, 1)) / Math.log(base));
  const decade = unit * 10 ** Math.floor(Math.log10(Math.max(n, 1) / unit));
  const top = [2, 3, 4, 6, 8, 10].find((step) => step * decade >= n) * decade;
  return top === 1000 * unit ? base * unit : top;
}

// paths draws on a square of side 100, with a stroke for each run of known values.
function paths(points, { start, width }, top, tone) {
  const runs = [[]];
  for (const { at, value } of points) {
    if (value < 0) runs.push([]);
    else runs.at(-1).push([((100 * (at - start)) / width).toFixed(2), (100 - (100 * value) / top).toFixed(2)]);
  }
  const drawn = runs.filter((run) => run.length);
  return [
    h("path.area", { class: tone, d: drawn.map((run) => `M${run[0][0]},100L${run.join("L")}V100Z`).join("") }),
    h("path.stroke", { class: tone, d: drawn.map((run) => `M${run[0]}L${run.join("L")}`).join("") }),
  ];
}

const highest = (points) => points.reduce((most, p) => Math.max(most, p.value), 0);
const nearest = (points, at) => points.reduce((best, p) => (Math.abs(p.at - at) < Math.abs(best.at - at) ? p : best), points[0]);
const canvas = { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" };

function onArrow(points, shown) {
  return (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step || event.altKey || !shown) return;
    event.preventDefault();
    mark((points[points.indexOf(shown) + step] ?? shown).at);
  };
}

// chart takes lines of {series, label, tone}. Its heading has their latest values, or the marked ones.
export function chart(title, lines, { value = format.rate, bytes = false } = {}) {
  const all = lines.map((line) => pointsOf(line.series));
  const times = frame(all[0]);
  const top = ceiling(highest(all.flat()), bytes ? 1024 : 10);
  const [figure, tick] = bytes ? [format.bytes, format.bytes] : [value, format.compact];
  const pick = (points) => (marked === null ? points.at(-1) : nearest(points, marked));
  const shown = pick(all[0]);
  const x = shown && marked !== null ? (100 * (shown.at - times.start)) / times.width : null;
  const onpointermove = (event) => {
    const box = event.currentTarget.getBoundingClientRect();
    mark(times.start + (times.width * (event.clientX - box.left)) / box.width);
  };
  return h("figure.card.chart", { key: title, tabindex: 0, onkeydown: onArrow(all[0], shown), onblur: () => queueMicrotask(() => mark(null)) },
    h("figcaption",
      h("div.chart-title", h("span", title), x !== null && h("time", format.clock(shown.at))),
      h("div.readouts", lines.map((line, i) =>
        h("span.readout", h("b", figure(pick(all[i])?.value ?? -1)), line.label && h("span.legend", { class: line.tone }, line.label))))),
    h("div.plot", { "aria-hidden": "true" },
      h("svg", { ...canvas, onpointermove, onpointerleave: () => mark(null) },
        [0, 50, 100].map((y) => h("line.grid", { x1: 0, x2: 100, y1: y, y2: y })),
        all.map((points, i) => paths(points, times, top, lines[i].tone)),
        x !== null && h("line.mark", { x1: x, x2: x, y1: 0, y2: 100 })),
      h("div.y-axis", [top, top / 2, 0].map((y) => h("span", tick(y)))),
      h("div.x-axis", h("span", `${format.duration(times.width)} ago`), h("span", "now"))));
}

export function sparkline(series, tone) {
  const points = pointsOf(series);
  return h("svg.sparkline", canvas, paths(points, frame(points), 1.15 * highest(points) || 1, tone));
}
