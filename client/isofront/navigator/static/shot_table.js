// The table of shots, in which each number that is typed can be changed.

import { byId, html, svg } from "./dom.js";

// By collimator, as on the printed sheet. A click on a sector takes the next of these.
const FILLS = new Map([[4, "#dbeaf5"], [8, "#9cc8e4"], [16, "#e9a961"], [0, "#fff"]]);
const SIZES = [...FILLS.keys()];

const sectorsText = (sizes) => sizes.map((size) => size || "B").join(" ");

// Reads "8" for all sectors, or eight sizes with B for blocked.
function sectorsOf(text) {
  const sizes = text.trim().split(/[\s,;]+/).map((word) => (/^b$/i.test(word) ? 0 : Number(word)));
  if (!sizes.every((size) => SIZES.includes(size))) throw new Error("A sector has 4, 8 or 16 mm, or B for blocked.");
  return sizes.length === 1 ? Array(8).fill(sizes[0]) : sizes;
}

function numberOf(text) {
  const value = Number(text.trim().replace(",", ".") || NaN);
  if (!Number.isFinite(value)) throw new Error(`"${text}" is not a number.`);
  return value;
}

// `actions` has onEdit, onSelect, onLock and onError. The field in use keeps the focus.
export function drawShotTable(typed, { hasFrame, selected, isLocked }, actions) {
  const table = byId("shot-table");
  const focused = table.contains(document.activeElement) && document.activeElement.getAttribute("aria-label");
  const axes = hasFrame ? ["X", "Y", "Z"] : ["x", "y", "z"];
  const field = (label, value, kind, editOf, isDisabled = false) => {
    const input = html("input", { "aria-label": label, class: kind, autocomplete: "off" });
    Object.assign(input, { value, disabled: isDisabled });
    input.addEventListener("change", () => {
      try {
        actions.onEdit(editOf(input.value));
      } catch (error) {
        actions.onError(error);
      }
    });
    return input;
  };
  const button = (label, words, onClick, isDisabled = false) => {
    const made = html("button", { "aria-label": label, title: label }, words);
    made.disabled = isDisabled;
    made.addEventListener("click", onClick);
    return made;
  };

  const row = (shot) => {
    const { name, typed_mm, collimators_mm } = shot;
    const locked = isLocked(shot);
    const setSectors = (sizes) => ({ kind: "sectors", shot: name, collimators: sizes.join() });
    const lock = html("input", { type: "checkbox", "aria-label": `Lock ${name}`, title: "Improve leaves it as it is" });
    lock.checked = locked;
    lock.addEventListener("change", () => actions.onLock(shot));
    const cells = [
      button(`Show ${name}`, name, () => actions.onSelect(shot)),
      ...axes.map((axis, k) =>
        field(`${axis} of ${name}`, typed_mm[k].toFixed(1), "number", (text) => ({ kind: "type", shot: name, at: typed_mm.with(k, numberOf(text)).join() }), locked),
      ),
      wheel(collimators_mm, (sizes) => locked || actions.onEdit(setSectors(sizes))),
      field(`Sectors of ${name}`, sectorsText(collimators_mm), "sectors", (text) => setSectors(sectorsOf(text)), locked),
      field(`Weight of ${name}`, shot.weight.toFixed(2), "number", (text) => ({ kind: "weight", shot: name, weight: numberOf(text) }), locked),
      shot.minutes.toFixed(2),
      lock,
      button(`Delete ${name}`, "×", () => actions.onEdit({ kind: "delete", shot: name }), locked),
    ];
    return html("tr", { class: name === selected ? "in-view" : "" }, ...cells.map((cell) => html("td", {}, cell)));
  };

  const groups = typed.prescriptions.map(({ letter, target, lesion, dose_gy, isodose_percent }, owner) => {
    const isodose = field(`Isodose of ${letter}`, +isodose_percent.toFixed(1), "number", (text) => ({ kind: "isodose", letter, percent: numberOf(text) }));
    const heading = html("th", { colspan: 10, scope: "rowgroup" }, `${letter}: ${+dose_gy.toFixed(2)} Gy at `, isodose, ` %, for ${target}${typed.prescriptions.length > 1 ? `, lesion ${lesion}` : ""}`);
    return html("tbody", {}, html("tr", {}, heading), ...typed.shots.filter((shot) => shot.owner === owner).map(row));
  });
  const header = ["Shot", ...axes, "", "Sectors 1 to 8", "Weight", "min", "Lock", ""];
  table.replaceChildren(html("thead", {}, html("tr", {}, ...header.map((words) => html("th", { scope: "col" }, words)))), ...groups);
  if (focused) [...table.querySelectorAll("[aria-label]")].find((each) => each.getAttribute("aria-label") === focused)?.focus({ preventScroll: true });
}

// Sector 1 is at the top, and the others follow clockwise. The field beside it serves the keyboard.
function wheel(sizes, onChange) {
  const at = (sector) => `${(10 * Math.sin((Math.PI * sector) / 4)).toFixed(2)} ${(-10 * Math.cos((Math.PI * sector) / 4)).toFixed(2)}`;
  const wedges = sizes.map((size, sector) => {
    const wedge = svg("path", { d: `M0 0L${at(sector - 0.5)}A10 10 0 0 1 ${at(sector + 0.5)}Z` }, svg("title", {}, `Sector ${sector + 1}: ${size ? `${size} mm` : "blocked"}`));
    wedge.style.fill = FILLS.get(size);
    wedge.addEventListener("click", () => onChange(sizes.with(sector, SIZES[(SIZES.indexOf(size) + 1) % SIZES.length])));
    return wedge;
  });
  return svg("svg", { class: "wheel", viewBox: "-10.5 -10.5 21 21", "aria-hidden": true }, ...wedges);
}
