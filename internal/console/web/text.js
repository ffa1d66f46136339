// Characters that a reader cannot see, or that reorder what follows them, and their escapes.

// A joiner or a variation selector that is part of an emoji stays as it is.
const hidden = /((?:(?!(?<=[\p{Extended_Pictographic}\p{Emoji_Modifier}]\ufe0f?)[\u200d\ufe0f])[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}])+)/u;
const named = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

export const hex = (n, digits) => n.toString(16).padStart(digits, "0");

// The broker sends a byte that is not UTF-8 as the lone surrogate U+DC00 plus that byte.
export function strayByte(character) {
  const code = character.codePointAt(0);
  return code >= 0xdc80 && code <= 0xdcff ? code - 0xdc00 : null;
}

function escapeOne(character) {
  const code = character.codePointAt(0);
  const byte = code < 0x80 ? code : strayByte(character);
  return named[character] ?? (byte === null ? `\\u{${hex(code, 4)}}` : `\\x${hex(byte, 2)}`);
}

// pieces splits a string. The even entries can be shown as they are, and the odd ones are escapes.
export const pieces = (text) => text.split(hidden).map((piece, i) => (i % 2 ? [...piece].map(escapeOne).join("") : piece));

export const plain = (text) => pieces(text).join("");
