// Every plan as a point, by two metrics. Shape as well as colour marks the Pareto set.

import { drawAxes } from "./axes.js";
import { byId, format, html, svg, titleOf } from "./dom.js";

const AXES = { "x-axis": ["beam_on_min"], "y-axis": ["gradient_index", "paddick", "coverage"] };
let place = null;
let lineOf = null;

export function offerAxes({ columns, plans }) {
  const defined = Object.keys(columns).filter((name) => plans.some((plan) => plan.values[name] !== null));
  for (const [id, preferred] of Object.entries(AXES)) {
    // Point targets have none of the preferred ratios, and trade an organ's dose.
    const chosen = [byId(id).value, ...preferred, ...defined.filter((name) => name.startsWith("max_gy:"))].find((name) => defined.includes(name));
    byId(id).replaceChildren(...defined.map((name) => html("option", { value: name }, columns[name].name)));
    byId(id).value = chosen;
  }
}

// `meeting` holds the ids of the plans that meet the goals, or is null if there are none.
export function drawPlans({ columns, plans, compared, is_of_shots }, meeting, onPick) {
  const [x, y] = Object.keys(AXES).map((id) => byId(id).value);
  const shown = plans.filter((plan) => plan.values[x] !== null && plan.values[y] !== null);
  // Shots are what is chosen among, so ideal plans that lie far from them fall outside the frame.
  const framed = is_of_shots ? shown.filter((plan) => plan.shots) : shown;
  const range = (name) => {
    const values = [...framed.map((plan) => plan.values[name]), compared?.[name] ?? []].flat();
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const margin = Math.max((is_of_shots ? 0.12 : 0.04) * (high - low), 10 ** -columns[name].decimals);
    return { low: low - margin, high: high + margin, title: titleOf(columns[name]) };
  };
  const [across, up] = [range(x), range(y)];
  const { toX, toY } = drawAxes(byId("tradeoff"), across, up);
  place = ({ values }) => `translate(${toX(values[x])} ${toY(values[y])})`;
  // A dose without its plan has no beam-on time, and is then a line across the chart.
  lineOf = ({ values }) => {
    if (values[y] !== null && values[x] === null) return `M${toX(across.low)} ${toY(values[y])}H${toX(across.high)}`;
    if (values[x] !== null && values[y] === null) return `M${toX(values[x])} ${toY(up.low)}V${toY(up.high)}`;
    return values[x] === null ? "" : null;
  };

  const misses = (plan) => meeting !== null && !meeting.has(plan.id);
  const within = ({ low, high }, value) => value >= low && value <= high;
  const inFrame = shown.filter(({ values }) => within(across, values[x]) && within(up, values[y]));
  const marks = inFrame.sort((a, b) => Boolean(a.shots) - Boolean(b.shots) || misses(b) - misses(a)).map((plan) => {
    const kind = `plan${plan.pareto ? " pareto" : ""}${plan.shots ? " deliverable" : is_of_shots ? " behind" : ""}${misses(plan) ? " missed" : ""}`;
    const about = [x, y].map((name) => `${titleOf(columns[name])} ${format(columns[name], plan.values[name])}`);
    const mark = svg(
      "g",
      { class: kind, transform: place(plan), "data-plan": plan.id },
      svg("title", {}, [`Plan ${plan.id}${plan.shots ? `, in ${plan.shots} shots` : ""}`, ...about].join("\n")),
      svg("circle", { r: 5, fill: "transparent", stroke: "none" }),
      plan.pareto ? svg("circle", { r: plans.length > 150 ? 2 : 3 }) : svg("path", { d: "M-3-3 3 3M3-3-3 3" }),
    );
    mark.addEventListener("click", () => onPick(plan.id));
    return mark;
  });
  byId("tradeoff").append(...marks);
}

export function drawMarkers(current, pinned) {
  if (!place) return;
  const markers = byId("markers");
  markers.replaceChildren(svg("circle", { class: "current", r: 7, transform: place(current) }));
  if (!pinned) return;
  const line = lineOf(pinned);
  const mark = line === null ? { d: "M0-8 8 0 0 8-8 0Z", transform: place(pinned) } : { d: line, "stroke-dasharray": "5 3" };
  markers.append(svg("path", { class: "pinned", ...mark }));
}
