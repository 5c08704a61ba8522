// Cumulative dose-volume histograms. The pinned plan's are dashed, and the lesion's in view is black.

import { drawAxes } from "./axes.js";
import { byId, legendEntry, svg } from "./dom.js";

export function drawDvhs({ structures, plans, compared, is_of_shots }, current, pinned, lesion) {
  // One dose axis for all plans, so that the curves move and the frame does not.
  const all = [...plans.filter((plan) => plan.shots || !is_of_shots).map((plan) => plan.values), current.values, ...(compared ? [compared] : [])];
  const peaks = structures.map(({ name }) => Math.max(...all.map((values) => values[`max_gy:${name}`])));
  const dose = { low: 0, high: 1.02 * Math.max(1, ...peaks), title: "Dose (Gy)" };
  const { toX, toY } = drawAxes(byId("dvh"), dose, { low: 0, high: 102, title: "Volume (%)" });
  const curve = (doses, style) => {
    const points = doses.map((gy, percent) => `${toX(gy).toFixed(1)} ${toY(percent).toFixed(1)}`);
    return svg("path", { d: points.length ? `M${points.join("L")}H${toX(0)}` : "", ...style });
  };
  const curves = (plan, style) => plan.dvhs.map((doses, index) => curve(doses, { stroke: structures[index].colour, ...style }));
  byId("dvh").append(
    ...(pinned ? curves(pinned, { "stroke-width": 1.5, "stroke-dasharray": "5 3" }) : []),
    ...curves(current, { "stroke-width": 2 }),
    lesion ? curve(lesion.dvh, { stroke: "#000", "stroke-width": 1.2, class: "of-lesion" }) : "",
  );
  byId("dvh-note").textContent = [lesion && `black: ${lesion.name}`, pinned && `dashed: ${pinned.label}`].filter(Boolean).join("; ");
}

export function drawStructureLegend({ structures }) {
  const entry = ({ name, aim, colour }) => legendEntry(`${name} (${aim})`, { stroke: colour });
  byId("structures").replaceChildren(...structures.map(entry));
}
