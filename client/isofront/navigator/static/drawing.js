// Draws what the server has traced on the views. Structures are tinted areas, and isodoses are lines.

import { byId, html, legendEntry, svg } from "./dom.js";
import { lookAt, panes, viewer } from "./viewer.js";

const MAIN = { stroke: "#f0e442", "stroke-width": 2.2 };
const OTHERS = ["#cc79a7", "#56b4e9", "#a8b1ba", "#009e73", "#e69f00"];
const PINNED = { stroke: "#fff", "stroke-width": 1.2, "stroke-dasharray": "4 4" };
const EARLIER = { stroke: "#ff7b72", "stroke-width": 1.8, "stroke-dasharray": "6 3", class: "earlier" };
// What the dashed lines of the earlier courses stand for, if there are any.
let earlierLegend = "";

const pathOf = (lines, style) => svg("path", { d: lines.map((line) => `M${line.join(" ")}`).join(""), ...style });

// Remembers what each view was last drawn for, and gives the planes of those that must be drawn again.
export function staleness() {
  const drawnFor = {};
  return (...others) => {
    const stale = panes.filter((pane) => drawnFor[pane.name] !== JSON.stringify([pane.plane, others]));
    for (const pane of stale) drawnFor[pane.name] = JSON.stringify([pane.plane, others]);
    return Object.fromEntries(stale.map((pane) => [pane.name, pane.plane]));
  };
}

export const asAsked = (planes) => ({
  ...Object.fromEntries(Object.entries(planes).map(([name, plane]) => [name, plane.join()])),
  ...(viewer.window && { window: viewer.window.join() }),
});

// Each drawing is placed by the plane that it was asked for, since the view may have moved on.
function fill(layer, planes, partsOf) {
  for (const pane of panes.filter(({ name }) => planes[name])) {
    pane.layers[layer].setAttribute("transform", `translate(${pane.inPlane(planes[pane.name])})`);
    pane.layers[layer].replaceChildren(...partsOf(pane.name, ...planes[pane.name].slice(3)));
  }
}

export function drawAnatomy(anatomy, planes, structures) {
  fill("anatomy", planes, (view, halfWidth, halfHeight) => {
    const { image, skull, isocentres, earlier, structures: outlines } = anatomy[view];
    const arm = Math.min(halfWidth, halfHeight) / 45;
    const crosses = isocentres.flatMap(([x, y]) => [[x - arm, y, x + arm, y], [x, y - arm, x, y + arm]]);
    const areas = outlines.map((lines, index) => {
      const area = pathOf(lines, { stroke: structures[index].colour, "stroke-width": 1.3, "fill-rule": "evenodd" });
      area.style.fill = `${structures[index].colour}${image ? "1a" : "59"}`;
      return area;
    });
    const box = { x: -halfWidth, y: -halfHeight, width: 2 * halfWidth, height: 2 * halfHeight, preserveAspectRatio: "none" };
    return [
      ...(image ? [svg("image", { href: image, ...box })] : []),
      pathOf(skull, { stroke: "#6e7781", "stroke-width": image ? 1 : 3 }),
      ...areas,
      ...earlier.flatMap((lines, level) => (lines.length ? [pathOf(lines, level ? { ...EARLIER, "stroke-width": 1 } : EARLIER)] : [])),
      pathOf(crosses, { stroke: "#fff", class: "isocentres" }),
    ];
  });
}

// Makes a button go to each earlier course in turn, and returns the words for their isodoses.
export function offerEarlier(views) {
  let shown = 0;
  Object.assign(byId("earlier"), { hidden: !views.length, onclick: () => lookAt(views[shown++ % views.length]) });
  earlierLegend = views.length ? `earlier, ${views.map(({ levels_gy }) => levels_gy.join(" and ")).join("; ")} Gy` : "";
  return earlierLegend;
}

// The lesion's own level is yellow, wherever it stands among the `levels`.
function stylesOf(levels, lesion) {
  const others = levels.filter((gy) => gy !== lesion.levels_gy[1]);
  return levels.map((gy) => (others.includes(gy) ? { stroke: OTHERS[others.indexOf(gy) % OTHERS.length], "stroke-width": 1.3 } : MAIN));
}

// Two of a pinned plan's lines are enough to compare by.
export const pinnedLevels = (lesion) => lesion.levels_gy.slice(1, 3);

export function drawIsodoses(current, pinned, planes, levels, lesion) {
  const styles = stylesOf(levels, lesion);
  fill("isodoses", planes, (view) => [
    ...current[view].map((lines, i) => pathOf(lines, styles[i])),
    ...(pinned?.[view] ?? []).map((lines) => pathOf(lines, PINNED)),
  ]);
  byId("levels").replaceChildren(
    ...levels.map((gy, i) => legendEntry(`${gy} Gy${styles[i] === MAIN ? ` (${lesion.main_level})` : ""}`, styles[i])),
    ...(pinned ? [legendEntry(`pinned, ${pinnedLevels(lesion).join(" and ")} Gy`, PINNED)] : []),
    ...(earlierLegend ? [legendEntry(earlierLegend, { ...EARLIER, class: "" })] : []),
    html("span", { class: "isocentres" }, "+ isocentre within 1.5 mm"),
  );
}
