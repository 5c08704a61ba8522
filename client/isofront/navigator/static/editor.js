// Edits the current shots, undoes that, and has them improved or stored.

import { ask } from "./api.js";
import { clampsAsText } from "./criteria.js";
import { byId, html } from "./dom.js";
import { drawMarks } from "./marks.js";
import { drawShotTable } from "./shot_table.js";
import { choose, report, state, tell } from "./state.js";
import { pointAt, viewer } from "./viewer.js";
import { search } from "./work.js";

// A new shot has this collimator in all sectors, and this weight, until the user changes them.
const NEW_SHOT = { collimators: Array(8).fill(8).join(), weight: 0.5 };
// The choices to go back to, and those that were undone.
const history = { undo: [], redo: [] };
// Shots are locked by their position, since edits and searches name them anew.
const locks = new Set();
const waiting = [];
let selected = null;
let handlers = {};

const isLocked = (shot) => locks.has(shot.position_mm.join());
const shotsShown = () => state.current?.typed?.shots ?? [];

export function buildEditor({ onLesion, onStored }) {
  handlers = { onLesion, onStored };
  byId("undo").addEventListener("click", undo);
  byId("redo").addEventListener("click", redo);
  byId("add-shot").addEventListener("click", () => edit({ kind: "add", at: viewer.at.join(), ...NEW_SHOT }));
  byId("improve").addEventListener("click", () => improve().catch(report));
  byId("keep").addEventListener("click", () => keep().catch(report));
  document.addEventListener("planned", draw);
  addEventListener("beforeunload", (event) => state.choice?.draft && history.undo.length && event.preventDefault());
}

// Goes to another plan, in a step that can be undone.
export function step(choice, from = state.choice) {
  if (from) history.undo.push(from);
  history.redo.length = 0;
  return choose(choice);
}

export const undo = () => travel(history.undo, history.redo);
export const redo = () => travel(history.redo, history.undo);

function travel(from, to) {
  if (!from.length) return;
  to.push(state.choice);
  choose(from.pop());
}

// Edits are made in turn, each on the one before. Of a drag's, only the latest waits.
async function edit(asked, isSameStep = false) {
  if (isSameStep && waiting.length > 1 && waiting.at(-1).isSameStep) waiting.pop();
  if (waiting.push({ asked, isSameStep }) > 1) return;
  for (; waiting.length; waiting.shift()) {
    try {
      const { draft } = await ask("edit", { ...state.choice, ...waiting[0].asked }, "POST");
      await (waiting[0].isSameStep ? choose({ draft }) : step({ draft }));
    } catch (error) {
      refuse(error);
    }
  }
}

function refuse(error) {
  draw();
  byId("faults").replaceChildren(html("li", { class: "fault" }, error.message));
}

async function improve() {
  const start = state.choice;
  const locked = shotsShown().filter(isLocked).map(({ name }) => name).join();
  const { draft, met, notes } = await search("improve", { ...start, locked, goals: state.scored, clamps: clampsAsText() });
  step({ draft });
  tell([`The improved shots ${met ? "meet every goal" : "are the nearest to the goals"}.`, ...notes].join(" "), !met);
}

// Stores the current shots unless they are stored already, and shows that plan.
export async function keep() {
  if (!state.choice.draft) return;
  const { id, notes } = await ask("keep", state.choice, "POST");
  await handlers.onStored();
  await choose({ plan: id });
  tell([`These shots are stored as plan ${id}.`, ...notes].join(" "));
}

function select(name) {
  selected = name;
  draw();
  byId("shot-table").querySelector(".in-view")?.scrollIntoView({ block: "nearest" });
}

function draw() {
  const { typed } = state.current;
  byId("no-shots").hidden = Boolean(typed);
  byId("shot-table").hidden = !typed;
  byId("undo").disabled = !history.undo.length;
  byId("redo").disabled = !history.redo.length;
  byId("add-shot").disabled = byId("improve").disabled = !typed;
  byId("keep").disabled = !state.current.draft;
  byId("faults").replaceChildren(
    ...(typed?.faults.length ? [html("li", { class: "fault" }, `Cannot be delivered: ${typed.faults.join("; ")}.`)] : []),
    ...(typed?.warnings ?? []).map((warning) => html("li", {}, warning)),
  );
  markShots();
  if (!typed) return;
  drawShotTable(typed, { hasFrame: state.result.has_frame, selected, isLocked }, {
    onEdit: edit,
    onError: refuse,
    onSelect: (shot) => (select(shot.name), pointAt(shot.position_mm)),
    onLock(shot) {
      if (!locks.delete(shot.position_mm.join())) locks.add(shot.position_mm.join());
      draw();
    },
  });
}

export function markShots() {
  drawMarks({
    shots: shotsShown(),
    lesions: state.result.lesions,
    lesion: state.lesion,
    selected,
    isLocked,
    onLesion: handlers.onLesion,
    onSelect: select,
    onDrag: (shot, at, isFirst) => edit({ kind: "move", shot, at: at.join() }, !isFirst),
  });
}
