// Questions to the broker that served the page.

import { queryString } from "./route.js";

const timeout = 15_000;

// The address is relative to this file's, for a proxy's prefix. A fetch refuses one that holds a password.
const base = Object.assign(new URL("api/", import.meta.url), { username: "", password: "" });

// health is the cluster's as of the latest answer, or null for a viewer who may not know it.
export let health = null;

// An ApiError has status 0 if there was no answer.
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export async function ask(route, query, signal) {
  let reply, body;
  try {
    reply = await fetch(`${base}${route}${queryString(query)}`, { signal: AbortSignal.any([signal, AbortSignal.timeout(timeout)]) });
    body = await reply.json();
  } catch {
    signal.throwIfAborted();
    throw reply && !reply.ok ? new ApiError(reply.status, `the answer was HTTP ${reply.status}`) : new ApiError(0, "this broker does not answer");
  }
  signal.throwIfAborted();
  if (!reply.ok) throw new ApiError(reply.status, body.message ?? `the answer was HTTP ${reply.status}`);
  health = body.health;
  return body.data;
}
