// Axial, coronal and sagittal views. Structures are tinted areas, and isodoses are lines.

import { byId, html, legendEntry, svg } from "./dom.js";

// The axis across each view, and the patient's sides at its left, right, top and bottom.
const VIEWS = { axial: [2, "RLAP"], coronal: [1, "RLSI"], sagittal: [0, "APSI"] };
const ISODOSES = [
  { stroke: "#cc79a7", "stroke-width": 1.3 },
  { stroke: "#f0e442", "stroke-width": 2.2 },
  { stroke: "#56b4e9", "stroke-width": 1.3 },
  { stroke: "#a8b1ba", "stroke-width": 1 },
];
const PINNED = { stroke: "#fff", "stroke-width": 1.2, "stroke-dasharray": "4 4" };
const layers = {};

const pathOf = (lines, style) => svg("path", { d: lines.map((line) => `M${line.join(" ")}`).join(""), ...style });

// `at` is the point that the views cross in. It is changed in place before `onMove` is called.
export function buildViews(lesion, at, onMove) {
  const half = lesion.half_width_mm;
  const figures = Object.entries(VIEWS).map(([view, [axis, sides]]) => {
    const centre = lesion.centre_mm[axis];
    const range = { type: "range", min: centre - half, max: centre + half, step: 0.5, value: at[axis] };
    const slider = html("input", { ...range, "aria-label": `Position of the ${view} view` });
    const caption = html("span");
    const describe = () => {
      caption.textContent = `${view[0].toUpperCase()}${view.slice(1)}, ${"xyz"[axis]} = ${at[axis].toFixed(1)} mm`;
    };
    slider.addEventListener("input", () => {
      at[axis] = slider.valueAsNumber;
      describe();
      onMove();
    });
    describe();
    layers[view] = { anatomy: svg("g"), isodoses: svg("g", { class: "isodoses" }) };
    const frame = { viewBox: `${-half} ${-half} ${2 * half} ${2 * half}`, role: "img", "aria-label": `${view} isodoses` };
    const picture = svg("svg", frame, layers[view].anatomy, layers[view].isodoses, annotations(half, sides));
    return html("figure", {}, picture, html("figcaption", {}, caption, slider));
  });
  byId("views").replaceChildren(...figures);
}

export function drawAnatomy(anatomy, structures, half) {
  for (const [view, { image, skull, isocentres, structures: outlines }] of Object.entries(anatomy)) {
    const arm = half / 45;
    const crosses = isocentres.flatMap(([x, y]) => [[x - arm, y, x + arm, y], [x, y - arm, x, y + arm]]);
    const areas = outlines.map((lines, index) => {
      const area = pathOf(lines, { stroke: structures[index].colour, "stroke-width": 1.3, "fill-rule": "evenodd" });
      area.style.fill = `${structures[index].colour}${image ? "26" : "59"}`;
      return area;
    });
    layers[view].anatomy.replaceChildren(
      ...(image ? [svg("image", { href: image, x: -half, y: -half, width: 2 * half, height: 2 * half })] : []),
      pathOf(skull, { stroke: "#6e7781", "stroke-width": 3 }),
      ...areas,
      pathOf(crosses, { stroke: "#fff" }),
    );
  }
}

export function drawIsodoses(lesion, current, pinned) {
  for (const [view, levels] of Object.entries(current.isodoses)) {
    // Two of the pinned plan's lines are enough to compare by.
    const others = pinned ? pinned.isodoses[view].slice(1, 3).map((lines) => pathOf(lines, PINNED)) : [];
    layers[view].isodoses.replaceChildren(...levels.map((lines, i) => pathOf(lines, ISODOSES[i])), ...others);
  }
  const [, prescription, half] = lesion.levels_gy;
  byId("levels").replaceChildren(
    ...lesion.levels_gy.map((gy, i) => legendEntry(`${gy} Gy${gy === prescription ? ` (${lesion.main_level})` : ""}`, ISODOSES[i])),
    ...(pinned ? [legendEntry(`pinned, ${prescription} and ${half} Gy`, PINNED)] : []),
    html("span", {}, "+ isocentre within 1.5 mm"),
  );
}

function annotations(half, sides) {
  const edge = 0.94 * half;
  const label = (words, x, y) => svg("text", { x, y, "font-size": half / 12 }, words);
  const scale = half < 15 ? 5 : 10;
  return svg(
    "g",
    {},
    ...[[-edge, 0], [edge, 0], [0, -edge], [0, edge]].map(([x, y], i) => label(sides[i], x, y)),
    pathOf([[-edge, edge, scale - edge, edge]], { stroke: "#fff", "stroke-width": 2 }),
    label(`${scale} mm`, scale / 2 - edge, 0.87 * half),
  );
}
