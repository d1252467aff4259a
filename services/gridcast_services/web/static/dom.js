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

// A refresh must not take the keyboard's focus or a list's scroll position away.
export function refill(parent, ...children) {
  const focusable = () => [...parent.querySelectorAll("a, button")];
  const place = focusable().indexOf(document.activeElement);
  const scrolled = parent.querySelector("ul")?.scrollTop;
  parent.replaceChildren(...present(children));
  focusable()[place]?.focus({ preventScroll: true });
  parent.querySelector("ul")?.scrollTo(0, scrolled ?? 0);
}
