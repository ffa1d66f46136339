// The figures that this tab has seen, over time. Brokers keep no history.

export const span = 10 * 60_000;
const mostSeries = 500;
const all = new Map(); // the least recently noted first

// note adds a reading's value to a series. A negative value, or a long silence, leaves a gap.
export function note(name, { at, every }, value) {
  const points = all.get(name) ?? [];
  all.delete(name);
  all.set(name, points);
  if (all.size > mostSeries) all.delete(all.keys().next().value);

  const last = points.at(-1);
  if (last && at <= last.at) return;
  if (last && at - last.at > 2 * every + 5000) points.push({ at: last.at + 1, value: -1 });
  points.push({ at, value });
  while (points[0].at < at - span) points.shift();
}

export const pointsOf = (name) => all.get(name) ?? [];

export const rateSeries = (topic) => `rate ${topic.name}`;
export const lagSeries = (group) => `lag ${group.name}`;
export const noteRate = (reading, topic) => note(rateSeries(topic), reading, topic.rate);

// A lag with a part missing would look like progress.
export const noteLag = (reading, group) => note(lagSeries(group), reading, group.partial ? -1 : group.lag);
