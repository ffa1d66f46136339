// One group: its lag over time, its members and its offsets.

import { ask } from "./api.js";
import { chart } from "./chart.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { card, facts, groupState, tag, title } from "./parts.js";
import { recordsLink } from "./route.js";
import { lagSeries, noteLag } from "./series.js";
import { filter, pager, rowLink, table } from "./table.js";

const memberColumns = [
  { title: "Client", class: "name", cell: (m) => [m.client, m.instance && tag(`instance ${m.instance}`)] },
  { title: "Member", class: "name mono dim optional", cell: (m) => h("span", { title: m.id }, m.id) },
  { title: "Host", class: "mono", cell: (m) => m.host },
  { title: "Partitions", class: "num", cell: (m) => format.count(m.partitions) },
  { title: "Lag", class: "num", cell: (m) => format.count(m.lag) },
];

const nextRecords = (o) => recordsLink(o.topic, { partition: o.partition, after: o.committed < 0 ? null : o.committed });

const offsetColumns = [
  { title: "Topic", class: "name", sort: "", cell: (o) => rowLink(nextRecords(o), o.topic) },
  { title: "Partition", class: "num", cell: (o) => o.partition },
  { title: "Owner", class: "name optional", cell: (o) => (o.owner ? [h("bdi", o.owner.client), h("span.owner.mono.dim", o.owner.id)] : h("span.dim", "–")) },
  { title: "Committed", class: "num", cell: (o) => format.count(BigInt(o.committed)) },
  { title: "End", class: "num", cell: (o) => format.count(o.end) },
  { title: "Lag", class: "num", sort: "lag", cell: (o) => format.count(o.lag) },
];

export default (route) => ({
  section: "groups",
  title: route.name,
  heading: () => title(route.name, { href: "#/groups", text: "Groups" }),

  async load(query, signal) {
    const page = await ask("group", { ...query, name: route.name }, signal);
    noteLag(page, page.group);
    return page;
  },

  view: ({ group, assignor, coordinator, members, offsets }, query) => [
    facts(
      ["State", groupState(group)],
      ["Protocol", group.type],
      assignor && ["Assignor", assignor],
      ["Coordinator", `Broker ${coordinator}`],
      ["Members", format.count(group.members)],
      ["Lag", format.lag(group)]),
    chart("Lag", [{ series: lagSeries(group), tone: "second" }], { value: format.count }),
    card("Members", pager(members, "members"), table("Members", memberColumns, members.rows, { key: (m) => m.id, empty: "The group has no members." })),
    card("Offsets", [filter("Filter topics"), pager(offsets)],
      table("Offsets", offsetColumns, offsets.rows, { key: (o) => `${o.topic} ${o.partition}`, empty: query.q ? "No topic matches." : "The group has committed nothing." })),
  ],
});
