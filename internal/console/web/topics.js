// The list of topics.

import { ask } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { noTopics, tag, title, topicColumns } from "./parts.js";
import { noteRate } from "./series.js";
import { filter, pager, table, toggle } from "./table.js";

const columns = [
  { ...topicColumns.name, sort: "", cell: (t) => [topicColumns.name.cell(t), t.internal && tag("internal"), t.compacted && tag("compacted")] },
  { ...topicColumns.health, sort: "health" },
  { title: "Partitions", class: "num", sort: "partitions", cell: (t) => format.count(t.partitions) },
  { title: "Replicas", class: "num optional", cell: (t) => t.replicas },
  { title: "Offsets held", class: "num optional", sort: "offsets", cell: (t) => format.count(t.offsets) },
  { title: "Size", class: "num optional", sort: "size", cell: (t) => format.bytes(t.size) },
  topicColumns.trend,
  { ...topicColumns.rate, sort: "rate" },
];

export default () => ({
  section: "topics",
  title: "Topics",
  heading: () => title("Topics"),

  async load(query, signal) {
    const list = await ask("topics", query, signal);
    list.topics.rows.forEach((topic) => noteRate(list, topic));
    return list;
  },

  view: ({ topics }, query) => h("section.card",
    h("header", filter("Filter topics"), toggle("Only unhealthy", "ailing"), toggle("Internal too", "internal"), pager(topics)),
    table("Topics", columns, topics.rows, { key: (t) => t.name, empty: query.q || query.ailing ? "No topic matches." : noTopics })),
});
