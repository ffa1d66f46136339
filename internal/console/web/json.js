// Lays JSON out token by token. Parsing it would round numbers, reorder keys and drop repeated ones.

import { h, verbatim } from "./dom.js";

const token = /"[^"\\]*(?:\\.[^"\\]*)*"|\{\s*\}|\[\s*\]|[{}[\],:]|[^\s{}[\],:"]+/g;
const deepestIndent = 40;

export function isJSON(text) {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

// formatJSON takes text that has passed isJSON, or the beginning of such a text.
export function formatJSON(text) {
  const tokens = text.match(token) ?? [];
  let depth = 0;
  const newline = () => `\n${"  ".repeat(Math.min(depth, deepestIndent))}`;
  return tokens.map((t, i) => {
    if (t === "{" || t === "[") return (depth++, verbatim(t + newline()));
    if (t === "}" || t === "]") return (depth--, verbatim(newline() + t));
    if (t === ",") return verbatim(t + newline());
    if (t === ":") return verbatim(": ");
    if (t[0] === "{" || t[0] === "[") return verbatim(t[0] + t.at(-1));
    return h(t[0] !== '"' ? "span.json-literal" : tokens[i + 1] === ":" ? "span.json-key" : "span.json-string", t);
  });
}
