// Making elements. Text only ever goes in as text, so no id or message can become markup.

export const byId = (id) => document.getElementById(id);

export function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
}

/** Text that has not changed is left alone, so that it can be selected and copied. */
export function setText(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

/** Words from the server, with its `commands` as code, and the real names for SITE and ID in those. */
export function setProse(element, text, SITE, ID = "ID") {
  if (element.dataset.prose === ID + text) return;
  element.dataset.prose = ID + text;
  const quoted = (word) => (/^[\w.+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
  const named = (word) => (word === "SITE" ? quoted(SITE) : word === "ID" ? quoted(ID) : word);
  // A span for each word, or a line would break within a --flag.
  const code = (part) => html("code", {}, ...part.split(/( )/).map((word) => (word === " " ? word : html("span", {}, named(word)))));
  element.replaceChildren(...text.split(/`([^`]*)`/).map((part, index) => (index % 2 ? code(part) : part)));
}

/** Show the element with this text, or hide it if there is none. */
export function setNotice(element, text) {
  element.hidden = !text;
  setText(element, text ?? "");
}

/** Give the element the colour of the site's UE with this index. */
export function tint(element, index) {
  // Golden-ratio steps keep neighbours apart. Red, amber and green are left to the APs' states.
  element.style.setProperty("--hue", 190 + 165 * ((0.3 + 0.618 * index) % 1));
  return element;
}

function fill(element, attributes, children) {
  setAttributes(element, attributes);
  element.append(...children);
  return element;
}
