// The page's state, and what changes it.

import { ask, coalesced, RESULT } from "./api.js";
import { buildCriteria, clampsAsText, drawCriteria, drawReach } from "./criteria.js";
import { openDelivery } from "./delivery.js";
import { byId, html } from "./dom.js";
import { drawDvhs, drawStructureLegend } from "./dvh.js";
import { buildLesions, drawLesions } from "./lesions.js";
import { drawMetrics, drawScores } from "./metrics.js";
import { buildViews, drawAnatomy, drawIsodoses } from "./slices.js";
import { drawMarkers, drawPlans, offerAxes } from "./tradeoff.js";

const SLIDERS = ["s_ld", "s_bot"];
const COMPARED = { compared: 1 };
const POLL_MS = 700;
const state = {
  result: null,
  // What to ask the server for: {plan}, {s_ld, s_bot} or {shares}.
  choice: null,
  // A criterion's move that is still to be made, and the choice that its drag began at.
  move: null,
  dragged: null,
  pinnedChoice: null,
  // Its answers.
  current: null,
  pinned: null,
  // As typed; and the same, unless that is not understood.
  goals: "",
  scored: "",
  meeting: null,
  // The lesion in view and the point that the views cross in; and the same as last drawn.
  lesion: 0,
  at: null,
  drawnView: "",
};

const report = (error) => (byId("problem").textContent = error.message);

const update = coalesced(async () => {
  const { result, choice, move, pinnedChoice } = state;
  state.move = null;
  const lesion = result.lesions[state.lesion];
  const view = lesion ? { lesion: state.lesion, at: state.at.join() } : {};
  const moved = JSON.stringify(view) !== state.drawnView;
  const [current, pinned, anatomy] = await Promise.all([
    ask("plan", { ...(move ?? choice), ...view, goals: state.scored }),
    pinnedChoice && (moved || !state.pinned ? ask("plan", { ...pinnedChoice, ...view }) : state.pinned),
    lesion && moved && ask("anatomy", view),
  ]);
  Object.assign(state, { current, pinned, drawnView: JSON.stringify(view) });
  if (move && state.choice === choice) state.choice = current.shares ? { shares: current.shares } : { plan: current.id };
  if (drawCriteria(current.positions)) updateReach();
  drawScores(byId("scores"), current.scores);
  if (anatomy) drawAnatomy(anatomy, result.structures, lesion.half_width_mm);
  if (lesion) drawIsodoses(lesion, current, pinned);
  drawMetrics(result, current, pinned);
  drawLesions(current.lesions, view.lesion);
  drawDvhs(result, current, pinned);
  drawMarkers(current, pinned);
  byId("problem").textContent = "";
  document.dispatchEvent(new Event("drawn"));
}, report);

const updateReach = coalesced(async () => {
  drawReach((await ask("reach", { ...state.choice, clamps: clampsAsText() })).reach);
}, report);

function choose(choice, sliders) {
  Object.assign(state, { choice, move: null, dragged: null });
  showSliders(sliders);
  update();
}

function showSliders(sliders) {
  for (const id of SLIDERS) {
    if (sliders[id] !== null) byId(id).value = sliders[id];
    byId(`${id}-value`).value = sliders[id] === null ? "–" : sliders[id].toFixed(2);
  }
}

// Every step of a drag starts from where it began, so dragging back undoes it.
function moveCriterion(slider, value) {
  state.dragged ??= state.choice;
  state.move = { ...state.dragged, slider, value, clamps: clampsAsText() };
  showSliders({ s_ld: null, s_bot: null });
  update();
}

function endDrag() {
  state.dragged = null;
  update();
}

async function solve() {
  state.goals = byId("goals").value.trim();
  byId("solve").disabled = true;
  tell("Solving and sequencing…", false);
  try {
    const { id, met, shots, notes } = await ask("solve", { goals: state.goals }, "POST");
    await follow();
    choosePlan(id);
    const verdict = met ? "meets every goal" : "is the nearest";
    tell([`Plan ${id} ${verdict}, in ${shots} shot${shots > 1 ? "s" : ""}, and is stored.`, ...notes].join(" "), !met);
  } catch (error) {
    tell(error.message, true);
  }
  byId("solve").disabled = false;
}

function tell(text, isProblem) {
  byId("goal-result").textContent = text;
  byId("goal-result").classList.toggle("problem", isProblem);
}

function choosePlan(id) {
  choose({ plan: id }, state.result.plans.find((plan) => plan.id === id));
}

function chooseBySliders() {
  const sliders = Object.fromEntries(SLIDERS.map((id) => [id, byId(id).valueAsNumber]));
  choose(sliders, sliders);
}

function stepPlan(step) {
  const { plans } = state.result;
  const index = plans.findIndex((plan) => plan.id === state.current.id);
  choosePlan(plans.at((index + step) % plans.length).id);
}

function nudge(id, step) {
  if (byId("sliders").disabled) return;
  byId(id).valueAsNumber += step;
  chooseBySliders();
}

function togglePin() {
  const pins = !state.pinnedChoice || state.pinnedChoice === COMPARED;
  Object.assign(state, { pinnedChoice: pins ? state.choice : pinnedAtRest(), pinned: null });
  byId("pin").setAttribute("aria-pressed", pins);
  byId("pin").textContent = pins ? "Unpin" : "Pin to compare";
  update();
}

// Another program's dose is pinned whenever no plan is.
const pinnedAtRest = () => (state.result.compared ? COMPARED : null);

function showLesion(index) {
  const lesion = state.result.lesions[index];
  Object.assign(state, { lesion: index, at: [...lesion.centre_mm], drawnView: "" });
  byId("lesion").selectedIndex = index;
  buildViews(lesion, state.at, update);
}

function chooseLesion(index) {
  showLesion(index);
  update();
}

function redrawPlans() {
  drawPlans(state.result, state.meeting, choosePlan);
  update();
}

// Greys out the plans that miss the goals, and returns the best of the rest.
async function applyGoals() {
  const none = { plan_ids: null, best_id: null };
  const found = state.goals
    ? await ask("select", { goals: state.goals }).catch((error) => ({ ...none, obstacle: error.message }))
    : none;
  state.meeting = found.plan_ids && new Set(found.plan_ids);
  state.scored = found.plan_ids ? state.goals : "";
  const met = found.plan_ids && `${found.plan_ids.length} plans meet the goals. Plan ${found.best_id} is the best.`;
  const warnings = found.warnings ?? [];
  tell([found.obstacle ?? met ?? "", ...warnings].join(" ").trim(), Boolean(found.obstacle || warnings.length));
  return found.best_id;
}

function begin(result) {
  document.title = `isofront ${result.title}`;
  byId("title").textContent = result.title;
  byId("notice").textContent = result.notice;
  byId("beam-data").textContent = `Beam data: ${result.beam_data}.`;
  byId("sources").textContent = byId("delivery-sources").textContent = `${result.sources}.`;
  byId("sequencing").setup_error_mm.value = result.setup_error_mm;
  state.pinnedChoice = pinnedAtRest();
  byId("sliders").disabled = result.plans.every((plan) => plan.s_ld === null);
  byId("sliders").hidden = byId("arrows").hidden = byId("sliders").disabled;
  state.goals = byId("goals").value = result.goals;
  byId("isodoses").hidden = byId("deliver").hidden = byId("solve").hidden = !result.lesions.length;
  byId("lesion").replaceChildren(...result.lesions.map(({ name }) => html("option", {}, name)));
  drawStructureLegend(result);
  buildLesions(result, chooseLesion);
  if (result.lesions.length) showLesion(0);
  listen();
}

async function follow() {
  const result = await ask("result", { version: state.result?.version ?? "" });
  if (result.plans) {
    const isFirst = !state.result;
    state.result = result;
    if (isFirst) begin(result);
    const optimal = `${result.plans.filter((plan) => plan.pareto).length} in the Pareto set`;
    const warned = result.warnings.length ? `. ${result.warnings.length} warning(s) below the metrics.` : "";
    byId("status").textContent = result.finished
      ? `${result.plans.length} plans, ${optimal}${warned}`
      : `${result.plans.length} of ${result.total} plans so far, ${optimal}`;
    byId("warnings").replaceChildren(...result.warnings.map((warning) => html("li", {}, warning)));
    byId("front-error").textContent = result.front_error;
    offerAxes(result);
    buildCriteria(result, { onMove: moveCriterion, onRelease: endDrag, onClamp: updateReach });
    await applyGoals();
    const first = result.plans.find((plan) => plan.shots) ?? result.plans[0];
    if (isFirst && byId("sliders").disabled) choosePlan(first.id);
    else if (isFirst) chooseBySliders();
    redrawPlans();
    if (clampsAsText()) updateReach();
  }
  if (!state.result?.finished) setTimeout(() => follow().catch(report), POLL_MS);
}

function listen() {
  for (const id of SLIDERS) byId(id).addEventListener("input", chooseBySliders);
  for (const id of ["x-axis", "y-axis"]) byId(id).addEventListener("change", redrawPlans);
  addEventListener("resize", redrawPlans);
  byId("pin").addEventListener("click", togglePin);
  byId("deliver").addEventListener("click", () => openDelivery({ ...state.choice, goals: state.scored }, state.current.label, state.result.columns));
  byId("solve").addEventListener("click", solve);
  byId("lesion").addEventListener("change", ({ target }) => chooseLesion(target.selectedIndex));
  byId("goal-form").addEventListener("submit", async () => {
    state.goals = byId("goals").value.trim();
    const best = await applyGoals();
    if (best !== null) choosePlan(best);
    redrawPlans();
  });

  const keys = {
    arrowleft: () => nudge("s_ld", -0.05),
    arrowright: () => nudge("s_ld", 0.05),
    arrowdown: () => nudge("s_bot", -0.05),
    arrowup: () => nudge("s_bot", 0.05),
    "[": () => stepPlan(-1),
    "]": () => stepPlan(1),
    p: togglePin,
    g: () => byId("goals").focus(),
    e: () => byId("deliver").hidden || byId("deliver").click(),
  };
  addEventListener("keydown", (event) => {
    const key = event.key.toLowerCase();
    if (key === "escape") event.target.blur();
    const isTaken = event.target.matches(key.startsWith("arrow") ? "input, select" : "#goals, select");
    if (!keys[key] || isTaken || event.ctrlKey || event.metaKey || byId("delivery").open) return;
    event.preventDefault();
    keys[key]();
  });
}

byId("to-start").hidden = !RESULT;
byId("goal-form").addEventListener("submit", (event) => event.preventDefault());
follow().catch(report);
