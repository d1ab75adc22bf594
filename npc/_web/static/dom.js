// Building the page. Text from the testbed only ever becomes text nodes and attribute values.

export const $ = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Rewriting the same text would make a screen reader say it again.
export function setText(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

export function setClasses(element, classes) {
  for (const [name, on] of Object.entries(classes)) element.classList.toggle(name, Boolean(on));
}

// Dark enough for white numbers. Red is kept for failures, and violet for the code.
const COLOURS = ["#1763b5", "#b36b00", "#0b8563", "#b0477f", "#3d7f94", "#6f7416"];

export function colour(element, path) {
  element.style.setProperty("--path", COLOURS[(path - 1) % COLOURS.length]);
  return element;
}
