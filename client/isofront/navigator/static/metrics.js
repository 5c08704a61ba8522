// The table of the current plan's metrics, beside the pinned plan's.

import { byId, fillTable, format, titleOf } from "./dom.js";

function origin({ shots, gap, typed, draft }) {
  if (typed?.faults.length) return `These ${shots} shots cannot be delivered.`;
  if (draft) return `These ${shots} shots can be delivered, and are not stored yet.`;
  if (shots) return `A deliverable plan. These are the numbers of its ${shots} shots.`;
  if (gap === null) return "A blend of the neighbouring plans, measured on its own dose.";
  return `Certified within ${(100 * gap).toFixed(2)} % of optimal.`;
}

export function drawMetrics({ columns }, current, pinned) {
  const rows = Object.entries(columns).map(([name, column]) => {
    const now = current.values[name];
    if (!pinned) return [titleOf(column), format(column, now)];
    const then = pinned.values[name];
    const change = now === null || then === null ? null : format(column, now) - format(column, then);
    return [titleOf(column), format(column, now), format(column, then), (change > 0 ? "+" : "") + format(column, change)];
  });
  fillTable(byId("metrics"), [current.label, "Current", ...(pinned ? [pinned.is_compared ? "Theirs" : "Pinned", "Change"] : [])], rows);

  const notes = [
    origin(current),
    current.converged ? "" : "The solver did not converge here.",
    pinned ? `Pinned: ${pinned.label}.` : "",
  ];
  byId("quality").textContent = notes.join(" ");
  byId("quality").classList.toggle("problem", !current.converged);
}

// Each row is a goal, the plan's value, and the verdict.
export function drawScores(table, scores) {
  table.hidden = !scores.length;
  fillTable(table, ["Scorecard", "", ""], scores);
  scores.forEach(([, , verdict], index) => (table.rows[index + 1].dataset.verdict = verdict));
}
