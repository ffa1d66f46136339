// The cluster at a glance.

import { ask, health } from "./api.js";
import { chart } from "./chart.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { card, facts, groupColumns, missingGroups, noGroups, noTopics, notice, status, tag, title, topicColumns } from "./parts.js";
import { note, noteLag, noteRate } from "./series.js";
import { table } from "./table.js";

const brokerColumns = [
  { title: "Broker", cell: (b) => [h("b", b.id), b.id === health?.controller && tag("metadata primary"), b.id === health?.broker && tag("this broker")] },
  { title: "State", cell: (b) => (b.up ? status(b.duty ? "warn" : "good", b.duty ? `Up, ${b.duty}` : "Up") : status("bad", "Down")) },
  { title: "Address", class: "name", cell: (b) => [h("span.mono", b.address), b.rack && tag(`rack ${b.rack}`)] },
  { title: "Primaries", class: "num", cell: (b) => format.count(b.primaries) },
  { title: "Replicas", class: "num", cell: (b) => format.count(b.replicas) },
  { title: "Stored", class: "num optional", cell: (b) => format.bytes(b.stored) },
  { title: "Disk free", class: "num optional", cell: (b) => format.bytes(b.free) },
  { title: "Records/s", class: "num", cell: (b) => format.rate(b.rate) },
];

function troubles(brokers) {
  const down = brokers.filter((b) => !b.up).map((b) => b.id);
  const { controller, offline, underReplicated } = health;
  const said = [
    down.length && (down.length > 1 ? `Brokers ${down.join(", ")} are down.` : `Broker ${down[0]} is down.`),
    controller < 0 && "The metadata has no primary.",
    offline && `${format.plural(offline, "partition")} without a primary.`,
    underReplicated && `${format.plural(underReplicated, "partition")} under-replicated.`,
  ].filter(Boolean);
  return said.length > 0 && notice(offline || controller < 0 ? "bad" : "warn", said.join(" "), " ",
    offline + underReplicated > 0 && h("a", { href: "#/topics?ailing=1&sort=health" }, "Show the topics"));
}

export default () => ({
  section: "",
  title: "Cluster",
  heading: (o) => title("Cluster", null, o && facts(
    ["Brokers", `${o.brokers.filter((b) => b.up).length} of ${o.brokers.length} up`],
    ["Topics", format.count(o.topics)],
    ["Partitions", [format.count(o.partitions), o.internal > 0 && h("span.dim", ` + ${format.count(o.internal)} internal`)]],
    ["Groups", format.count(o.groups)],
    ["Id", h("span.mono", o.clusterId)])),

  async load(_, signal) {
    const o = await ask("overview", {}, signal);
    note("written", o, o.rate);
    note("behind", o, o.allGroups && !o.partial ? o.lag : -1);
    note("appended", o, o.appendRate);
    note("sent", o, o.sendRate);
    o.topTopics.forEach((topic) => noteRate(o, topic));
    o.topGroups.forEach((group) => noteLag(o, group));
    return o;
  },

  view: (o) => [
    (health && troubles(o.brokers)) || missingGroups(o),
    h("div.columns.three",
      chart("Records written per second", [{ series: "written", tone: "first" }]),
      chart("Lag of all groups", [{ series: "behind", tone: "second" }], { value: format.count }),
      chart("Bytes per second on this broker", [{ series: "appended", label: "appended", tone: "first" }, { series: "sent", label: "sent", tone: "idle" }], { bytes: true })),
    card("Brokers", null, table("Brokers", brokerColumns, o.brokers, { key: (b) => b.id, rowClass: (b) => !b.up && "faded" })),
    h("div.columns",
      card("Busiest topics", h("a.more", { href: "#/topics?sort=rate" }, "All topics"),
        table("Busiest topics", Object.values(topicColumns), o.topTopics, { key: (t) => t.name, empty: noTopics })),
      card("Groups furthest behind", h("a.more", { href: "#/groups?sort=lag" }, "All groups"),
        table("Groups furthest behind", Object.values(groupColumns), o.topGroups, { key: (g) => g.name, empty: noGroups }))),
  ],
});
