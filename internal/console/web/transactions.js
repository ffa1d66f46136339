// The open transactions, the oldest first.

import { ask } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { notice, status, title } from "./parts.js";
import { topicLink } from "./route.js";
import { filter, pager, table } from "./table.js";

const topics = (t) => [t.topics.map((name, i) => [i > 0 && ", ", h("a", { href: topicLink(name) }, name)]), t.moreTopics > 0 && ` and ${t.moreTopics} more`];

const columns = [
  { title: "Transactional id", class: "name", cell: (t) => h("span", { title: t.id, tabindex: -1, "data-row": true }, t.id) },
  { title: "State", cell: (t) => status(t.age > t.timeout ? "bad" : t.state === "Ongoing" ? "good" : "warn", t.age > t.timeout ? `${t.state}, overdue` : t.state) },
  { title: "Topics", class: "name", cell: topics },
  { title: "Partitions", class: "num optional", cell: (t) => format.count(t.partitions) },
  { title: "Producer", class: "num optional", cell: (t) => t.producer },
  { title: "Epoch", class: "num optional", cell: (t) => t.epoch },
  { title: "Coordinator", class: "num optional", cell: (t) => `Broker ${t.coordinator}` },
  { title: "Timeout", class: "num optional", cell: (t) => format.duration(t.timeout) },
  { title: "Open for", class: "num", cell: (t) => format.duration(t.age) },
];

export default () => ({
  section: "transactions",
  title: "Transactions",
  heading: () => title("Open transactions"),
  load: (query, signal) => ask("transactions", query, signal),

  view: ({ complete, transactions }, query) => [
    !complete && notice("warn", "A coordinator has not answered, so some transactions may be missing."),
    h("section.card",
      h("header", filter("Filter ids"), pager(transactions)),
      table("Open transactions", columns, transactions.rows, { key: (t) => t.id, empty: query.q ? "No open transaction matches." : "No transaction is open." })),
  ],
});
