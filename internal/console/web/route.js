// The address after the #, which holds all that a link needs: #/topic/orders?page=2.

import { hex, strayByte } from "./text.js";

function encodeCharacter(character) {
  const byte = strayByte(character);
  return byte === null ? encodeURIComponent(character.toWellFormed()) : `%${hex(byte, 2)}`;
}

// encode and decode keep the bytes of a name that is not UTF-8.
export const encode = (text) => [...String(text)].map(encodeCharacter).join("");

const utf8Sequence = /%[0-7][\da-f]|%[cd][\da-f]%[89ab][\da-f]|%e[\da-f](?:%[89ab][\da-f]){2}|%f[0-4](?:%[89ab][\da-f]){3}|%[\da-f]{2}/gi;

const decode = (text) =>
  text.replace(utf8Sequence, (escapes) => {
    try {
      return decodeURIComponent(escapes);
    } catch {
      return escapes.replace(/%(..)/g, (_, byte) => String.fromCharCode(0xdc00 + parseInt(byte, 16)));
    }
  });

export function queryString(query) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== null);
  return given.length ? `?${given.map(([name, value]) => `${encode(name)}=${encode(value)}`).join("&")}` : "";
}

export function current() {
  const [, path, search] = /^#?\/?([^?]*)\??(.*)$/s.exec(location.hash);
  const [page, name, tab] = path.split("/").map(decode);
  return { path, page, name: name ?? "", tab, query: Object.fromEntries(new URLSearchParams(search)) };
}

export const topicLink = (name, query = {}) => `#/topic/${encode(name)}${queryString(query)}`;
export const recordsLink = (name, query = {}) => `#/topic/${encode(name)}/records${queryString(query)}`;
export const groupLink = (name) => `#/group/${encode(name)}`;

// changed links to this page with other arguments. Null removes one.
export function changed(changes) {
  const { path, query } = current();
  return `#/${path}${queryString({ ...query, ...changes })}`;
}

// go follows a link, also one to the address that is shown.
export function go(link, { replace = false } = {}) {
  history[replace || link === location.hash ? "replaceState" : "pushState"](null, "", link);
  dispatchEvent(new Event("hashchange"));
}
