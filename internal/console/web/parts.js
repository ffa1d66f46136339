// Small parts that several pages share.

import { sparkline } from "./chart.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { groupLink, recordsLink, topicLink } from "./route.js";
import { lagSeries, rateSeries } from "./series.js";
import { rowLink } from "./table.js";

// A tone is "good", "warn", "bad" or "idle". The text always says the same as the colour.
export const status = (tone, text) => h("span.status", { class: tone }, text);
export const tag = (text, tone) => h("span.tag", { class: tone }, text);
export const notice = (tone, ...text) => h("p.notice", { class: tone, role: "status" }, text);

export const card = (title, controls, ...body) => h("section.card", { key: title }, h("header", h("h2", title), controls), body);

// facts takes pairs of a name and a value, and skips what is false.
export const facts = (...pairs) => h("dl.facts", pairs.filter(Boolean).map(([name, value]) => h("div", h("dt", name), h("dd", value))));

export function title(text, parent, ...rest) {
  return h("div.title", parent && h("a.parent", { href: parent.href }, parent.text), h("h1", { tabindex: -1 }, text), rest);
}

export function topicTitle({ name, tab }) {
  const link = (text, href, here) => h("a", { href, "aria-current": here && "page" }, text);
  return title(name, { href: "#/topics", text: "Topics" },
    h("nav.tabs", { "aria-label": "Topic" }, link("Partitions", topicLink(name), !tab), link("Records", recordsLink(name), Boolean(tab))));
}

export function topicHealth({ offline, underReplicated }) {
  if (offline) return status("bad", `${format.count(offline)} offline`);
  return underReplicated ? status("warn", `${format.count(underReplicated)} under-replicated`) : status("good", "Healthy");
}

export const groupState = ({ state }) => status({ Stable: "good", Empty: "idle", Dead: "idle" }[state] ?? "warn", state);

export const missingGroups = ({ allGroups }) => !allGroups && notice("warn", "A broker or a coordinator has not answered, so some groups and figures may be missing.");

export const topicColumns = {
  name: { title: "Topic", class: "name", cell: (t) => rowLink(topicLink(t.name), t.name) },
  health: { title: "Health", cell: topicHealth },
  trend: { title: "Trend", class: "trend optional", cell: (t) => sparkline(rateSeries(t), "first") },
  rate: { title: "Records/s", class: "num", cell: (t) => format.rate(t.rate) },
};

export const groupColumns = {
  name: { title: "Group", class: "name", cell: (g) => rowLink(groupLink(g.name), g.name) },
  state: { title: "State", cell: groupState },
  trend: { title: "Trend", class: "trend optional", cell: (g) => sparkline(lagSeries(g), "second") },
  lag: { title: "Lag", class: "num", cell: format.lag },
};

export const noTopics = [h("p", "This cluster has no topics yet."), h("code", "logctl topic create orders -p 3")];
export const noGroups = [h("p", "No consumer group has joined or committed yet.")];
