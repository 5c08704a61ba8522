// The best plan for each number of shots, as a chart that fills in and can be picked from.

import { ask } from "./api.js";
import { drawAxes } from "./axes.js";
import { byId, format, html, svg, titleOf } from "./dom.js";

const PREFERRED = ["paddick", "coverage"];
// The list that is shown. A search stops once it is no longer this one, or the dialog has closed.
let shown = null;

export function clearShots(columns, onPick) {
  shown = { columns, onPick, entries: [], plan: null, picked: null };
  byId("shots-chart").replaceChildren();
  byId("shots-note").textContent = "";
  byId("shots-axis").onchange = draw;
}

export async function followShots(choice) {
  const own = shown;
  byId("shots-note").textContent = "Searching…";
  try {
    for (let finished = false; !finished; ) {
      const reply = await ask("shots", choice);
      if (own !== shown || !byId("delivery").open) return;
      if (!own.plan) offerMetrics(reply.plan);
      Object.assign(own, reply);
      finished = reply.finished;
      draw();
    }
    byId("shots-note").textContent = "Pick one. Dashed: the plan.";
  } catch (error) {
    byId("shots-note").textContent = error.message;
  }
}

export function markShots(count) {
  shown.picked = count;
  draw();
}

function offerMetrics(plan) {
  const defined = Object.keys(shown.columns).filter((name) => plan[name] !== null);
  const chosen = [byId("shots-axis").value, ...PREFERRED, "beam_on_min"].find((name) => defined.includes(name));
  byId("shots-axis").replaceChildren(...defined.map((name) => html("option", { value: name }, shown.columns[name].name)));
  byId("shots-axis").value = chosen;
}

function draw() {
  const name = byId("shots-axis").value;
  const entries = shown.entries.filter(({ values }) => values[name] !== null);
  if (!entries.length) return;
  const column = shown.columns[name];
  const values = [shown.plan[name], ...entries.map((entry) => entry.values[name])];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = Math.max(0.08 * (high - low), 10 ** -column.decimals);
  const across = { low: entries[0].shots - 0.5, high: Math.max(entries.at(-1).shots, entries[0].shots + 7) + 0.5, title: "Shots" };
  const chart = byId("shots-chart");
  const { toX, toY } = drawAxes(chart, across, { low: low - margin, high: high + margin, title: titleOf(column) });
  chart.append(svg("path", { class: "level", d: `M${toX(across.low)} ${toY(shown.plan[name])}H${toX(across.high)}` }));
  for (const { shots, values } of entries) {
    const about = `${shots} shots, ${titleOf(column)} ${format(column, values[name])}`;
    const mark = svg(
      "g",
      { class: "plan pareto", transform: `translate(${toX(shots)} ${toY(values[name])})`, "data-shots": shots, tabindex: 0, role: "button" },
      svg("title", {}, about),
      svg("circle", { r: 7, fill: "transparent" }),
      svg("circle", { r: 3 }),
      shots === shown.picked ? svg("circle", { class: "current", r: 7 }) : "",
    );
    mark.addEventListener("click", () => shown.onPick(shots));
    mark.addEventListener("keydown", ({ key }) => key === "Enter" && shown.onPick(shots));
    chart.append(mark);
  }
}
