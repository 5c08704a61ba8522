// The start page's table of structures: each one's role and dose, with its warnings under it.

import { byId, html } from "./dom.js";

const ROLES = { "": "Not used", target: "Target", point: "Point target", organ: "Organ at risk", skull: "Outline of the head" };
const HINTS = { target: "prescription", point: "maximum", organ: "no limit" };

// The rows are changed in place.
export function buildRoles(rows, { onShow, onRole }) {
  const body = rows.map((row, index) => {
    const swatch = html("i");
    swatch.style.background = row.colour;
    const name = html("button", { type: "button", title: "Show it" }, swatch, row.name);
    const notes = html("ul", { class: "notes" });
    const options = Object.entries(ROLES).map(([value, words]) => html("option", { value }, words));
    const role = html("select", { "aria-label": `Role of ${row.name}` }, ...options);
    const dose = html("input", { "aria-label": `Dose of ${row.name}`, inputmode: "decimal" });
    const show = () => {
      dose.hidden = !HINTS[row.role];
      dose.placeholder = row.role === "target" && row.protocol_role && !row.dose ? "by size" : (HINTS[row.role] ?? "");
      const found = row.fault ? [row.fault] : (row.notes[row.role] ?? []);
      notes.replaceChildren(...found.map((note) => html("li", {}, note)));
    };
    [role.value, dose.value] = [row.role, row.dose];
    name.addEventListener("click", () => onShow(index));
    dose.addEventListener("input", () => (row.dose = dose.value));
    role.addEventListener("change", () => {
      // A dose means something else in another role.
      Object.assign(row, { role: role.value, protocol_role: "", dose: (dose.value = "") });
      show();
      onRole(index);
    });
    show();
    return html("tr", {}, ...[[name, notes], [row.size], [role], [dose]].map((parts) => html("td", {}, ...parts)));
  });
  const header = html("tr", {}, ...["Structure", "Size", "Role", "Prescription or maximum (Gy)"].map((words) => html("th", {}, words)));
  byId("roles").replaceChildren(header, ...body);
}

export function markInView(index) {
  [...byId("roles").rows].forEach((row, k) => row.classList.toggle("in-view", k === index + 1));
}
