// One topic: its partitions, their replicas, and the view changes that happen while one watches.

import { ask } from "./api.js";
import { chart } from "./chart.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { card, facts, groupColumns, status, tag, topicHealth, topicTitle } from "./parts.js";
import { recordsLink } from "./route.js";
import { noteRate, rateSeries } from "./series.js";
import { filter, pager, rowLink, table, toggle } from "./table.js";

const highlightFor = 6000;
const mostChanges = 50;

const meanings = {
  primary: "is the primary",
  "in-sync": "is in sync",
  behind: "has fallen out of sync",
  learner: "copies the log, and has no vote yet",
  silent: "does not answer the primary",
  down: "is down",
  waiting: "waits for a new view",
};

function replica({ broker, state, lag }) {
  const trails = lag > 0 && state !== "primary";
  const text = state === "in-sync" ? (trails ? `lag ${format.compact(lag)}` : "in sync") : `${state}${trails ? ` ${format.compact(lag)}` : ""}`;
  const title = `Broker ${broker} ${meanings[state]}${trails ? `, and lacks ${format.plural(lag, "offset")}` : ""}`;
  return h("span.replica", { key: broker, class: state, title }, h("b", broker), " ", h("span", text));
}

const columns = (topic) => [
  { title: "Partition", cell: (p) => rowLink(recordsLink(topic.name, { partition: p.id }), String(p.id)) },
  { title: "Primary", class: "primary-cell", cell: (p) => (p.primary < 0 ? status("bad", "None") : `Broker ${p.primary}`) },
  { title: "View", class: "num view", cell: (p) => format.count(p.view) },
  { title: "Replicas", class: "wide", cell: (p) => h("div.replicas", p.replicas.map(replica), p.moving && tag("moving", "warn")) },
  { title: "Start", class: "num optional", cell: (p) => format.count(p.start) },
  { title: "End", class: "num", cell: (p) => format.count(p.end) },
  { title: "Size", class: "num optional", cell: (p) => format.bytes(p.size) },
  { title: "Records/s", class: "num", cell: (p) => format.rate(p.rate) },
];

const changeColumns = [
  { title: "Seen at", class: "dim", cell: (c) => format.clock(c.at) },
  { title: "Partition", cell: (c) => c.to.id },
  { title: "View", cell: (c) => `${c.from.view} → ${c.to.view}` },
  { title: "Primary", class: "wide", cell: (c) => `${c.from.primary < 0 ? "none" : c.from.primary} → ${c.to.primary}` },
];

export default (route) => {
  let lastLed = new Map(); // each row on screen, as it was when it last had a primary
  let changes = [];

  function watch(rows) {
    const at = Date.now();
    const moved = rows.filter((p) => p.primary >= 0 && lastLed.get(p.id)?.view >= 0 && p.view > lastLed.get(p.id).view);
    changes = [...moved.map((p) => ({ at, from: lastLed.get(p.id), to: p })), ...changes].slice(0, mostChanges);
    lastLed = new Map(rows.map((p) => [p.id, p.primary < 0 ? (lastLed.get(p.id) ?? p) : p]));
  }

  const justChanged = (p) => changes.some((c) => c.to.id === p.id && Date.now() - c.at < highlightFor);

  return {
    section: "topics",
    title: route.name,
    heading: () => topicTitle(route),

    async load(query, signal) {
      const page = await ask("topic", { ...query, name: route.name }, signal);
      noteRate(page, page.topic);
      watch(page.partitions.rows);
      return page;
    },

    view: ({ topic, configs, readers, partitions }) => [
      facts(
        ["Health", topicHealth(topic)],
        ["Partitions", format.count(topic.partitions)],
        ["Replicas", topic.replicas],
        ["Offsets held", format.count(topic.offsets)],
        topic.size >= 0 && ["Size", format.bytes(topic.size)],
        ...Object.entries(configs)),
      h("div.columns.three.level",
        chart("Records written per second", [{ series: rateSeries(topic), tone: "first" }]),
        card("Read by", null,
          table("Groups", [groupColumns.name, groupColumns.state, groupColumns.lag], readers, { key: (g) => g.name, empty: "No group has committed here." })),
        card("View changes", null,
          table("View changes", changeColumns, changes, { key: (c) => `${c.to.id} ${c.to.view}`, empty: "None in these partitions while this page has been open." }))),
      card("Partitions", [filter("Partition number"), toggle("Only unhealthy", "ailing"), pager(partitions)],
        table("Partitions", columns(topic), partitions.rows, { key: (p) => p.id, rowClass: (p) => justChanged(p) && "changed", empty: "No partition matches." })),
    ],
  };
};
