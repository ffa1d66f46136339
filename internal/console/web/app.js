// Picks the page that the address names, and keeps it current.
//
// A page is {section, title, heading(data), load(query, signal), view(data, query)}. It lasts while
// only the query changes.

import { ApiError } from "./api.js";
import { render } from "./dom.js";
import group from "./group.js";
import groups from "./groups.js";
import { onKey } from "./keys.js";
import overview from "./overview.js";
import partitions from "./partitions.js";
import { title } from "./parts.js";
import { poll } from "./poll.js";
import records from "./records.js";
import { current } from "./route.js";
import { shell } from "./shell.js";
import { plain } from "./text.js";
import topics from "./topics.js";
import transactions from "./transactions.js";

const topic = (route) => (route.tab ? records : partitions)(route);
const pages = new Map(Object.entries({ "": overview, topics, topic, groups, group, transactions }));
const missing = () => ({ title: "Not found", heading: () => title("Not found"), load: () => Promise.reject(new ApiError(404, "there is no such page")) });

let state, polling;
let drawing = false;

// Removing the element in focus fires events, which may ask for a drawing within this one.
function draw() {
  if (drawing) return;
  drawing = true;
  try {
    render(document.getElementById("app"), shell(state));
  } finally {
    drawing = false;
  }
}

async function refresh(signal) {
  try {
    const data = await state.page.load(state.query, signal);
    Object.assign(state, { data, loadedAt: Date.now(), error: null });
  } catch (error) {
    if (signal.aborted) return false;
    if (!(error instanceof ApiError)) reportError(error);
    state.error = error;
  }
  draw();
  return !state.error;
}

function navigate() {
  const route = current();
  if (state?.page.id !== route.path) {
    state = { page: { ...(pages.get(route.page) ?? missing)(route), id: route.path } };
    document.title = `${plain(state.page.title)} · viewlog`;
    scrollTo(0, 0);
  }
  state.query = route.query;
  polling?.abort();
  const { signal } = (polling = new AbortController());
  draw();
  poll(() => refresh(signal), signal);
}

addEventListener("hashchange", navigate);
addEventListener("redraw", draw);
addEventListener("keydown", onKey);
navigate();
