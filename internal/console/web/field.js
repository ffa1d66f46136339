// A record's key, value or header, which may be any bytes: as JSON, as text or in hexadecimal.

import { h, verbatim } from "./dom.js";
import { formatJSON, isJSON } from "./json.js";
import { hex } from "./text.js";

// The most bytes that are laid out in each form.
export const limits = { JSON: 128 << 10, Text: 128 << 10, Hex: 16 << 10 };
const briefCharacters = 300;

export const bytesOf = (field) => Uint8Array.from(atob(field.bytes), (c) => c.charCodeAt(0));

// textOf returns null unless the bytes are UTF-8. Those that are cut short may end within a character.
function textOf(bytes, size) {
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes, { stream: bytes.length < size });
  } catch {
    return null;
  }
}

const pairs = (bytes) => Array.from(bytes, (b) => hex(b, 2)).join(" ");
const isBinary = (text) => text === null || text.includes("\0");

// brief fits in a line.
export function brief(field, characters = briefCharacters) {
  if (!field?.size) return h("i.dim", field ? "empty" : "null");
  const bytes = bytesOf(field);
  const text = textOf(bytes, field.size);
  if (isBinary(text)) {
    const shown = bytes.subarray(0, characters / 3);
    return [h("span.tag.lead", "hex"), pairs(shown), shown.length < field.size && "…"];
  }
  const shown = [...text].slice(0, characters).join("");
  return [shown, (shown.length < text.length || bytes.length < field.size) && "…"];
}

// formsOf lists the forms that the bytes can take, the best first.
export function formsOf(bytes, size) {
  const text = textOf(bytes, size);
  if (text === null) return ["Hex"];
  if (isBinary(text)) return ["Hex", "Text"];
  return isJSON(text) ? ["JSON", "Text", "Hex"] : ["Text", "Hex"];
}

function dump(bytes) {
  const lines = [];
  for (let at = 0; at < bytes.length; at += 16) {
    const row = bytes.subarray(at, at + 16);
    const letters = Array.from(row, (b) => (b >= 0x20 && b < 0x7f ? String.fromCharCode(b) : "·")).join("");
    lines.push(h("span.dim", hex(at, 6)), `  ${pairs(row).padEnd(47)}  ${letters}`, verbatim("\n"));
  }
  return lines;
}

export function layOut(bytes, size, form) {
  const shown = bytes.subarray(0, limits[form]);
  if (form === "Hex") return dump(shown);
  const text = textOf(shown, size);
  return form === "JSON" ? formatJSON(text) : text.split(/([\n\t]+)/).map((piece, i) => (i % 2 ? verbatim(piece) : piece));
}
