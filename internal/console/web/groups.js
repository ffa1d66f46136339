// The list of consumer groups.

import { ask } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { groupColumns, missingGroups, noGroups, title } from "./parts.js";
import { noteLag } from "./series.js";
import { filter, pager, table } from "./table.js";

const columns = [
  { ...groupColumns.name, sort: "" },
  groupColumns.state,
  { title: "Protocol", class: "dim optional", cell: (g) => g.type },
  { title: "Members", class: "num", sort: "members", cell: (g) => format.count(g.members) },
  { title: "Topics", class: "num optional", cell: (g) => format.count(g.topics) },
  groupColumns.trend,
  { ...groupColumns.lag, sort: "lag" },
];

export default () => ({
  section: "groups",
  title: "Groups",
  heading: () => title("Groups"),

  async load(query, signal) {
    const list = await ask("groups", query, signal);
    list.groups.rows.forEach((group) => noteLag(list, group));
    return list;
  },

  view: (list, query) => [
    missingGroups(list),
    h("section.card",
      h("header", filter("Filter groups"), pager(list.groups)),
      table("Groups", columns, list.groups.rows, { key: (g) => g.name, empty: query.q ? "No group matches." : noGroups })),
  ],
});
