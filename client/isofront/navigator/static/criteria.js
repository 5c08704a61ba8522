// A slider and a clamp for each criterion. Its track shows the range that is still within reach.

import { byId, format, html, titleOf } from "./dom.js";

let rows = [];
// The slider in the user's hand is not moved under it.
let held = null;

export const clampsAsText = () =>
  rows.flatMap((row, index) => (row.clamp === null ? [] : `${index}:${row.clamp}`)).join();

export function buildCriteria({ sliders }, { onMove, onRelease, onClamp }) {
  const focused = rows.findIndex((row) => row.slider === document.activeElement);
  const clampOf = new Map(rows.map((row) => [row.column.name, row.clamp]));
  rows = sliders.map((column, index) => {
    const [min, max] = column.span;
    const slider = html("input", { type: "range", min, max, step: column.decimals ? "any" : 1, "aria-label": titleOf(column) });
    const box = html("input", { type: "checkbox", "aria-label": `Clamp ${column.name}`, title: "Let it get no worse" });
    const row = { column, slider, box, value: null, clamp: clampOf.get(column.name) ?? null };
    Object.assign(row, { shown: html("output"), band: html("i"), mark: html("b") });
    slider.addEventListener("input", () => {
      held = row;
      onMove(index, slider.valueAsNumber);
    });
    slider.addEventListener("change", () => {
      held = null;
      onRelease(index, slider.valueAsNumber);
    });
    box.addEventListener("change", () => {
      row.clamp = box.checked ? rounded(row) : null;
      drawClamp(row);
      onClamp();
    });
    drawClamp(row);
    return row;
  });
  const parts = ({ column, band, mark, slider, shown, box }) => [
    html("span", { title: titleOf(column) }, titleOf(column)),
    html("div", { class: "track" }, band, mark, slider),
    shown,
    box,
  ];
  byId("criteria").replaceChildren(...rows.map((row) => html("div", {}, ...parts(row))));
  drawReach(sliders.map(({ span }) => span));
  rows[focused]?.slider.focus();
}

// Returns whether a clamp was let go, as one is when a stored plan beyond it is picked.
export function drawCriteria(positions, isStored) {
  let hasReleased = false;
  rows.forEach((row, index) => {
    row.value = positions[index] ?? null;
    row.shown.value = format(row.column, row.value);
    row.box.disabled = row.value === null;
    if (row !== held && row.value !== null) row.slider.value = row.value;
    const worse = (row.value - row.clamp) * (row.column.is_wanted ? -1 : 1);
    if (isStored && row.clamp !== null && row.value !== null && worse > 1e-4 * row.clamp) {
      row.clamp = null;
      hasReleased = true;
      drawClamp(row);
    }
  });
  return hasReleased;
}

export function drawReach(reach) {
  rows.forEach((row, index) => {
    const [low, high] = reach[index];
    row.band.style.left = `${along(row, low)}%`;
    row.band.style.right = `${100 - along(row, high)}%`;
    row.slider.title = `Within reach: about ${format(row.column, low)} to ${format(row.column, high)}`;
  });
}

// To the decimals that are shown, on the side where the current plan keeps it.
function rounded({ value, column: { decimals, is_wanted } }) {
  return (is_wanted ? Math.floor : Math.ceil)(value * 10 ** decimals) / 10 ** decimals;
}

function drawClamp(row) {
  row.box.checked = row.clamp !== null;
  row.mark.hidden = row.clamp === null;
  row.mark.style.left = `${along(row, row.clamp)}%`;
}

function along({ column: { span: [min, max] } }, value) {
  return Math.min(Math.max((100 * (value - min)) / (max - min || 1), 0), 100);
}
