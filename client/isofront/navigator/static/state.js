// What the navigator's page shows, and the one function that brings the screen up to date with it.

import { ask, coalesced } from "./api.js";
import { clampsAsText, drawCriteria, drawReach } from "./criteria.js";
import { byId } from "./dom.js";
import { asAsked, drawAnatomy, drawIsodoses, pinnedLevels, staleness } from "./drawing.js";
import { drawDvhs } from "./dvh.js";
import { drawLesions } from "./lesions.js";
import { drawMetrics, drawScores } from "./metrics.js";
import { drawMarkers } from "./tradeoff.js";
import { viewer } from "./viewer.js";

export const state = {
  result: null,
  // What to ask the server for: {plan}, {draft}, {s_ld, s_bot} or {shares}.
  choice: null,
  pinnedChoice: null,
  // A criterion's move that is still to be made.
  move: null,
  // The server's answers, and the DVH of the lesion in view.
  current: null,
  pinned: null,
  lesionDvh: null,
  // The goals as typed; and the same, unless they are not understood.
  goals: "",
  scored: "",
  // The lesion in view, and the isodoses that the user has asked for in place of its own.
  lesion: 0,
  levels: null,
  // This counts the drops, each of which may bring other images or another dose to compare with.
  drops: 0,
};
const stale = { anatomy: staleness(), isodoses: staleness() };
const askedFor = { current: "", pinned: "", lesion: "" };

export const report = (error) => (byId("problem").textContent = error.isCancelled ? "" : error.message);

export function tell(text, isProblem = false) {
  byId("goal-result").textContent = text;
  byId("goal-result").classList.toggle("problem", isProblem);
}

// Says whether something has changed since it was last asked for.
function isNew(name, ...asked) {
  const before = askedFor[name];
  askedFor[name] = JSON.stringify(asked);
  return askedFor[name] !== before;
}

// Asks only for what has changed: a scroll needs one view, and a new plan no anatomy.
export const update = coalesced(async () => {
  const { result, choice, move, pinnedChoice, drops } = state;
  if (!choice) return;
  state.move = null;
  const lesion = result.lesions[state.lesion];
  const levels = state.levels ?? lesion?.levels_gy;
  const wanted = move ?? choice;
  const planes = lesion ? stale.isodoses(wanted, pinnedChoice, levels, drops) : {};
  const anatomyPlanes = lesion ? stale.anatomy(viewer.window, drops) : {};
  const dose = (name, shown, shownLevels, ...more) => {
    const asked = { ...shown, ...(lesion && { ...asAsked(planes), levels: shownLevels.join() }) };
    if (isNew(name, shown, ...more)) return ask("plan", { ...asked, goals: state.scored });
    return Object.keys(planes).length ? ask("isodoses", asked) : {};
  };
  const [current, pinned, anatomy] = await Promise.all([
    dose("current", wanted, levels, state.scored, result.version),
    pinnedChoice ? dose("pinned", pinnedChoice, lesion && pinnedLevels(lesion), drops) : null,
    Object.keys(anatomyPlanes).length && ask("anatomy", asAsked(anatomyPlanes)),
  ]);
  const hasNewFigures = current.values || pinned?.values || (state.pinned && !pinned);
  if (current.values) state.current = current;
  if (pinned?.values || !pinned) state.pinned = pinned;
  if (!pinned) askedFor.pinned = "";
  if (move && state.choice === choice) state.choice = choiceOf(current);
  if (anatomy) drawAnatomy(anatomy, anatomyPlanes, result.structures);
  if (current.isodoses) drawIsodoses(current.isodoses, pinned?.isodoses, planes, levels, lesion);
  if (hasNewFigures) drawFigures();
  else drawLesions(state.current.lesions, state.lesion);
  updateLesionDvh();
  document.dispatchEvent(new Event("drawn"));
}, report);

export function drawFigures() {
  const { result, current, pinned } = state;
  if (!current) return;
  if (drawCriteria(current.positions, !current.draft)) updateReach();
  drawScores(byId("scores"), current.scores);
  drawMetrics(result, current, pinned);
  drawLesions(current.lesions, state.lesion);
  drawDvhs(result, current, pinned, state.lesionDvh);
  drawMarkers(current, pinned);
  byId("views").classList.toggle("of-shots", Boolean(current.typed));
  byId("levels").classList.toggle("of-shots", Boolean(current.typed));
  document.dispatchEvent(new Event("planned"));
}

export const updateReach = coalesced(async () => {
  drawReach((await ask("reach", { ...state.choice, clamps: clampsAsText() })).reach);
}, report);

// With several lesions, the one in view has a DVH of its own.
const updateLesionDvh = coalesced(async () => {
  const { result, choice, lesion } = state;
  if (state.current.lesions.length < 2 || state.move || !isNew("lesion", choice, lesion)) return;
  const { dvh } = await ask("lesion", { ...choice, lesion });
  state.lesionDvh = { name: result.lesions[lesion].name, dvh };
  drawDvhs(result, state.current, state.pinned, state.lesionDvh);
}, report);

function choiceOf({ draft, shares, id }) {
  if (draft) return { draft };
  return shares ? { shares } : { plan: id };
}

export function choose(choice) {
  Object.assign(state, { choice, move: null });
  byId("problem").textContent = "";
  return update();
}
