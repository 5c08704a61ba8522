// The start page's table of structures: each one's role and dose, with its warnings and its lesions under it.

import { byId, html } from "./dom.js";

const ROLES = { "": "Not used", target: "Target", point: "Point target", organ: "Organ at risk", skull: "Outline of the head" };
const OFF = "off";
const HINTS = { target: "prescription", point: "maximum", organ: "no limit" };

// The rows are changed in place.
export function buildRoles(rows, { onShow, onRole }) {
  const body = rows.flatMap((row, index) => {
    const lesions = row.parts.length > 1 ? row.parts.map((part, k) => lesionRow(row, index, k, onShow)) : [];
    const swatch = html("i");
    swatch.style.background = row.colour;
    const name = html("button", { type: "button", title: "Show it" }, swatch, row.name);
    const notes = html("ul", { class: "notes" });
    const options = Object.entries(ROLES).map(([value, words]) => html("option", { value }, words));
    const role = html("select", { "aria-label": `Role of ${row.name}` }, ...options);
    const dose = html("input", { "aria-label": `Dose of ${row.name}`, inputmode: "decimal" });
    const ratio = html("input", { "aria-label": `α/β of ${row.name}`, inputmode: "decimal", placeholder: "α/β", class: "alpha-beta" });
    const show = () => {
      ratio.hidden = row.role !== "organ";
      for (const lesion of lesions) lesion.hidden = row.role !== "target";
      dose.hidden = !HINTS[row.role];
      dose.placeholder = row.role === "target" && row.protocol_role && !row.dose ? "by size" : (HINTS[row.role] ?? "");
      const found = row.fault ? [row.fault] : (row.notes[row.role] ?? []);
      notes.replaceChildren(...found.map((note) => html("li", {}, note)));
    };
    [role.value, dose.value, ratio.value] = [row.role, row.dose, row.alpha_beta];
    ratio.addEventListener("input", () => (row.alpha_beta = ratio.value));
    name.addEventListener("click", () => onShow(index));
    dose.addEventListener("input", () => (row.dose = dose.value));
    role.addEventListener("change", () => {
      // A dose means something else in another role.
      Object.assign(row, { role: role.value, protocol_role: "", dose: (dose.value = "") });
      show();
      onRole(index);
    });
    show();
    const cells = [[name, notes], [row.size], [role], [ratio, dose]].map((parts) => html("td", {}, ...parts));
    return [html("tr", { "data-place": `${index}` }, ...cells), ...lesions];
  });
  const header = html("tr", {}, ...["Structure", "Size", "Role", "Prescription or maximum (Gy)"].map((words) => html("th", {}, words)));
  byId("roles").replaceChildren(header, ...body);
}

function lesionRow(row, index, part, onShow) {
  const number = part + 1;
  const about = `lesion ${number} of ${row.name}`;
  const name = html("button", { type: "button", title: "Show it" }, `Lesion ${number}`);
  const today = html("input", { type: "checkbox", "aria-label": `Treat ${about} today` });
  const dose = html("input", { "aria-label": `Dose of ${about}`, inputmode: "decimal", placeholder: "as above" });
  today.checked = !(dose.hidden = row.lesions[number] === OFF);
  dose.value = today.checked ? (row.lesions[number] ?? "") : "";
  const take = () => {
    dose.hidden = !today.checked;
    row.lesions[number] = today.checked ? dose.value : OFF;
  };
  name.addEventListener("click", () => onShow(index, part));
  today.addEventListener("input", take);
  dose.addEventListener("input", take);
  const cells = [name, row.parts[part].size, html("label", {}, today, " today"), dose];
  return html("tr", { class: "part", "data-place": `${index} ${part}` }, ...cells.map((cell) => html("td", {}, cell)));
}

export function markInView(index, part = "") {
  for (const row of byId("roles").rows) row.classList.toggle("in-view", row.dataset.place === `${index} ${part}`.trim());
}
