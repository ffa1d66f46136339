// Describes the page as a tree, and changes the document only where that differs. Elements outlive
// a refresh, and so do focus, selection and scrolling. A string can only ever become a text node.

import { pieces, plain } from "./text.js";

const svgTags = new Set(["svg", "path", "line", "circle"]);
const shown = new WeakMap(); // the description that each node was last given

// verbatim is for the page's own white space. Every other string has its hidden characters escaped.
export const verbatim = (text) => ({ tag: "#text", text });

function collect(children, into) {
  for (const child of children) {
    if (Array.isArray(child)) {
      collect(child, into);
    } else if (typeof child === "string" || typeof child === "number") {
      pieces(String(child)).forEach((piece, i) => piece && into.push(i % 2 ? h("span.escape", verbatim(piece)) : verbatim(piece)));
    } else if (child && child !== true) {
      into.push(child);
    }
  }
  return into;
}

// h describes an element: h("td.num", {title: "…"}, child, …). The attribute key tells it from its siblings.
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const { key, ...attributes } = children[0]?.constructor === Object && !children[0].tag ? children.shift() : {};
  attributes.class = [...classes, attributes.class].filter(Boolean).join(" ") || null;
  return { tag, key: key ?? selector, attributes, children: collect(children, []) };
}

function create({ tag }) {
  if (tag === "#text") return document.createTextNode("");
  return svgTags.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
}

function setAttribute(element, name, value) {
  if (name.startsWith("on")) element[name] = value;
  else if (name === "checked") element.checked = Boolean(value);
  else if (name === "value" && element.localName === "input") element.value = value ?? "";
  else if (value === undefined || value === null || value === false) element.removeAttribute(name);
  else element.setAttribute(name, value === true ? "" : plain(String(value)));
}

function update(node, next) {
  const last = shown.get(node);
  if (last === next) return;
  shown.set(node, next);
  if (next.tag === "#text") {
    if (node.data !== next.text) node.data = next.text;
    return;
  }
  for (const name in { ...last?.attributes, ...next.attributes }) {
    // What is being typed is newer than the description.
    const typing = name === "value" && node === document.activeElement && node.value !== (last?.attributes.value ?? "");
    if (last?.attributes[name] !== next.attributes[name] && !typing) setAttribute(node, name, next.attributes[name]);
  }
  updateChildren(node, next.children);
}

function updateChildren(parent, children) {
  const identity = ({ tag, key }) => `${tag} ${key}`;
  const spare = Map.groupBy([...parent.childNodes].reverse(), (node) => identity(shown.get(node) ?? {}));
  const nodes = children.map((child) => spare.get(identity(child))?.pop() ?? create(child));
  for (const unused of spare.values()) unused.forEach((node) => node.remove());
  let place = parent.firstChild;
  nodes.forEach((node, i) => {
    if (node === place) place = place.nextSibling;
    else parent.insertBefore(node, place);
    update(node, children[i]);
  });
}

// render makes an element's children match. Focus stays where it was, or else goes to the heading.
export function render(root, ...children) {
  const focused = document.activeElement;
  updateChildren(root, collect(children, []));
  if (focused !== document.activeElement) (focused.isConnected ? focused : root.querySelector("h1"))?.focus({ preventScroll: true });
}

// redraw asks the app to describe the page again.
export const redraw = () => dispatchEvent(new Event("redraw"));
