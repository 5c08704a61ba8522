// The table of lesions. A heading sorts it, and a row shows its lesion.

import { byId, format, html, titleOf } from "./dom.js";

const SHORT_COVERAGE = 0.95;
// Headings that fit side by side. Each has its full name as a tooltip.
const HEADINGS = { prescription_gy: "Gy", volume_cc: "cc", coverage: "Cover", prescription_isodose: "Iso", selectivity: "Sel", beam_on_min: "Time" };
// Column 0 is the lesion's number, and the others are those of `values`.
const table = { columns: [], headings: [], rows: [], values: [], column: 0, direction: 1 };

export function buildLesions(result, onChoose) {
  table.columns = Object.entries(result.lesion_columns);
  const heading = (words, title, column) => {
    const button = html("button", { title }, words);
    button.addEventListener("click", () => {
      Object.assign(table, { column, direction: column === table.column ? -table.direction : 1 });
      sortRows();
    });
    return html("th", { scope: "col" }, button);
  };
  table.headings = [
    heading("#", "Lesion", 0),
    ...table.columns.map(([key, column], i) => heading(HEADINGS[key] ?? column.name, titleOf(column), i + 1)),
  ];
  table.rows = result.lesions.map(({ name, number }, index) => {
    const cells = table.columns.map(() => html("td", {}, ""));
    const row = html("tr", { title: name }, html("td", {}, html("button", { "aria-label": name }, number)), ...cells);
    row.addEventListener("click", () => onChoose(index));
    return row;
  });
  byId("lesions").replaceChildren(html("thead", {}, html("tr", {}, ...table.headings)), html("tbody", {}, ...table.rows));
}

// Only changed cells are touched, so that a slider stays quick with a hundred rows.
export function drawLesions(values, inView) {
  table.values = values;
  if (values.length < 2) return;
  const coverage = table.columns.findIndex(([key]) => key === "coverage");
  table.rows.forEach((row, index) => {
    table.columns.forEach(([, column], i) => {
      const text = row.cells[i + 1].firstChild;
      const words = format(column, values[index][i]);
      if (text.data !== words) text.data = words;
    });
    row.classList.toggle("short", values[index][coverage] < SHORT_COVERAGE);
    row.classList.toggle("in-view", index === inView);
  });
  sortRows();
}

// Undefined values come last, whichever way it is sorted.
function sortRows() {
  const { headings, rows, values, column, direction } = table;
  const key = (index) => (column ? (values[index]?.[column - 1] ?? null) : index);
  const order = [...rows.keys()].sort((a, b) => (key(a) === null) - (key(b) === null) || direction * (key(a) - key(b)));
  const body = byId("lesions").tBodies[0];
  if (order.some((index, place) => body.rows[place] !== rows[index])) body.append(...order.map((index) => rows[index]));
  const way = direction > 0 ? "ascending" : "descending";
  headings.forEach((heading, i) => heading.setAttribute("aria-sort", i === column ? way : "none"));
}
