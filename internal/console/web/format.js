// Numbers and times as text. A negative number stands for one that is not known.

const dash = "–";
const grouped = new Intl.NumberFormat("en");
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const count = (n) => (n < 0 ? dash : grouped.format(n));
export const compact = (n) => (n < 0 ? dash : short.format(n).replace("K", "k"));
export const rate = (n) => (n > 0 && n < 10 ? String(Number(n.toFixed(1))) : count(Math.round(n)));
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const lag = ({ lag, partial }) => (partial && lag >= 0 ? `≥ ${count(lag)}` : count(lag));
export const sentence = (text) => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;

export function bytes(n) {
  if (n < 0) return dash;
  const power = Math.min(Math.floor(Math.log2(Math.max(n, 1)) / 10), 5);
  const scaled = n / 1024 ** power;
  return `${Number(scaled.toFixed(power && scaled < 100 ? 1 : 0))} ${["B", "KiB", "MiB", "GiB", "TiB", "PiB"][power]}`;
}

export function duration(ms) {
  const s = Math.floor(ms / 1000);
  const both = (large, largeUnit, small, smallUnit) => `${Math.floor(large)} ${largeUnit}${small ? ` ${small} ${smallUnit}` : ""}`;
  if (s < 60) return `${Number((ms / 1000).toFixed(s < 10 ? 1 : 0))} s`;
  return s < 3600 ? both(s / 60, "min", s % 60, "s") : both(s / 3600, "h", Math.floor(s / 60) % 60, "min");
}

// localTime gives 2026-01-31 23:59:59.999 in the viewer's zone. A producer may send any number at all.
export function localTime(ms) {
  if (ms < 0) return dash;
  if (ms >= Date.UTC(9999, 0)) return `${ms} ms`;
  return new Date(ms - new Date(ms).getTimezoneOffset() * 60_000).toISOString().replace("T", " ").slice(0, -1);
}

export const clock = (ms) => localTime(ms).slice(11, 19);
