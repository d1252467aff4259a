// Builds elements. Strings become text nodes, so a user's text is never markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

export const present = (children) => children.flat(Infinity).filter((child) => child);

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const HANDLERS = ["onclick", "onkeydown", "onblur", "onpointerdown", "onpointermove", "onpointerleave"];
const keyOf = (node) => node.dataset?.key;

function patch(old, wanted) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== wanted.data) old.data = wanted.data;
    return;
  }
  for (const { name } of [...old.attributes]) if (!wanted.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of wanted.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  for (const name of HANDLERS) old[name] = wanted[name];
  if (!wanted.hasAttribute("data-filled-later")) patchChildren(old, [...wanted.childNodes]);
}

function patchChildren(parent, children) {
  const spare = [...parent.childNodes];
  const kept = children.map((wanted) => {
    const place = spare.findIndex((old) => old.nodeName === wanted.nodeName && keyOf(old) === keyOf(wanted));
    if (place < 0) return wanted;
    const [old] = spare.splice(place, 1);
    patch(old, wanted);
    return old;
  });
  for (const old of spare) old.remove();
  kept.forEach((node, place) => parent.childNodes[place] === node || parent.insertBefore(node, parent.childNodes[place] ?? null));
}

// Changes only what differs, so that a refresh leaves the focus, a selection and every scroll position alone.
// An element with a `data-key` stays the same element wherever it moves among its siblings.
export function refill(parent, ...children) {
  const focused = document.activeElement;
  patchChildren(parent, [...html("div", {}, children).childNodes]);
  if (focused?.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

// A table that scrolls within its card, also by the keyboard. Each column is [title, the cell of a row, style].
export function table(name, columns, rows) {
  const shown = columns.filter((column) => column);
  const cell = (tag, style, content) => html(tag, { class: style ?? "number" }, content);
  return html("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": name },
    html("table", {},
      html("thead", {}, html("tr", {}, shown.map(([title, , style]) => cell("th", style, title)))),
      html("tbody", {}, rows.map((row, place) => html("tr", {}, shown.map(([, content, style]) => cell("td", style, content(row, place))))))));
}

export const card = (style, title, ...content) => html("section", { class: `card ${style}`, "data-key": style }, html("h2", {}, title), content);
