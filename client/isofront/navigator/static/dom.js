// Builds elements. Strings become text nodes, so that a structure's name can never be markup.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function fillTable(table, header, rows) {
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  table.replaceChildren(row("th", header), ...rows.map((cells) => row("td", cells)));
}

export function legendEntry(text, stroke) {
  const line = svg("svg", {}, svg("path", { d: "M0 5H20", "stroke-width": 2.5, ...stroke }));
  return html("span", {}, line, text);
}

export const titleOf = (column) => (column.unit ? `${column.name} (${column.unit})` : column.name);
export const format = (column, value) => (value === null ? "–" : value.toFixed(column.decimals));

export function showTab(chosen) {
  for (const tab of chosen.parentElement.querySelectorAll("[role=tab]")) {
    tab.setAttribute("aria-selected", tab === chosen);
    byId(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
  }
}
