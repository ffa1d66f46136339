// What surrounds every page: the sections, the cluster's health, and what has gone wrong.

import { health } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { hints } from "./keys.js";
import { notice, status } from "./parts.js";
import { themeButton } from "./theme.js";

const sections = [["", "Cluster"], ["topics", "Topics"], ["groups", "Groups"], ["transactions", "Transactions"]];

// A refusal takes the page's place. After any other error the last figures stay, marked as old.
const isRefusal = (error) => error?.status >= 400 && error.status < 500;

function verdict(error) {
  if (error && !isRefusal(error)) return status("bad", error.status ? "Unavailable" : "No connection");
  if (!health) return null;
  if (health.offline) return status("bad", `${format.plural(health.offline, "partition")} offline`);
  if (health.controller < 0) return status("bad", "Metadata offline");
  if (health.brokersDown) return status("warn", `${format.plural(health.brokersDown, "broker")} down`);
  return health.underReplicated ? status("warn", `${format.count(health.underReplicated)} under-replicated`) : status("good", "Healthy");
}

const pace = ({ every }) => every > 2000 && h("p.dim", `In a cluster of this size, offsets, lags and sizes are read every ${Math.ceil(every / 1000)} s.`);

function body({ page, query, data, loadedAt, error }) {
  if (isRefusal(error)) return h("div.card.empty", { role: "alert" }, format.sentence(error.message));
  return [
    error && notice("bad", format.sentence(error.message), data && ` What is shown is from ${format.clock(loadedAt)}.`, " Trying again."),
    !error && health?.notReady && notice("warn", `This broker is not ready, so what it knows may be old: ${health.notReady}.`),
    data ? h("div.stack", { key: page.id, class: error && "stale" }, page.view(data, query), pace(data)) : !error && h("div.empty.loading", "Loading…"),
  ];
}

export const shell = (state) => [
  h("header.top", h("div.inner",
    h("a.brand", { href: "#/", tabindex: -1 }, h("img", { src: "console/icon.svg", alt: "" }), h("span", "viewlog")),
    h("nav.sections", { "aria-label": "Sections" },
      sections.map(([path, text]) => h("a", { href: `#/${path}`, "aria-current": path === state.page.section && "page" }, text))),
    h("span.verdict", { role: "status" }, verdict(state.error)),
    themeButton())),
  h("main.inner.stack", state.page.heading(isRefusal(state.error) ? null : state.data), body(state)),
  h("footer.inner", hints.map(([keys, meaning]) => h("span", keys.split(" ").map((key) => h("kbd", key)), meaning))),
];
