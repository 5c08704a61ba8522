// Follows a result, and chooses among its plans: by a slider, a click, a key or some goals.

import { ask, RESULT, uploadToResult } from "./api.js";
import { buildCriteria, clampsAsText } from "./criteria.js";
import { openDelivery } from "./delivery.js";
import { byId, html, showTab } from "./dom.js";
import { drawStructureLegend } from "./dvh.js";
import { buildEditor, keep, redo, step, undo } from "./editor.js";
import { listenForFiles } from "./files.js";
import { buildLesions } from "./lesions.js";
import { buildLooking, showLesion } from "./looking.js";
import { choose, drawFigures, report, state, tell, update, updateReach } from "./state.js";
import { drawPlans, offerAxes } from "./tradeoff.js";
import { offerWindow } from "./viewer.js";
import { cancel, search } from "./work.js";

const SLIDERS = ["s_ld", "s_bot"];
const COMPARED = { compared: 1 };
const POLL_MS = 700;
// The ids of the plans that meet the goals, or null if there are none.
let meeting = null;
// The choice that a criterion's drag began at.
let dragged = null;
// Until the user chooses, the page shows the best plan that has arrived.
let isFollowing = true;

function pick(choice, sliders = {}) {
  isFollowing = false;
  showSliders(sliders);
  return step(choice);
}

const planOf = (id) => state.result.plans.find((plan) => plan.id === id);
const pickPlan = (id) => pick({ plan: id }, planOf(id));

function showSliders(sliders) {
  for (const id of SLIDERS) {
    const value = sliders[id] ?? null;
    if (value !== null) byId(id).value = value;
    byId(`${id}-value`).value = value === null ? "–" : value.toFixed(2);
  }
}

function pickBySliders() {
  const sliders = Object.fromEntries(SLIDERS.map((id) => [id, byId(id).valueAsNumber]));
  isFollowing = false;
  showSliders(sliders);
  choose(sliders);
}

// Every step of a drag starts from where it began, so dragging back undoes it.
function moveCriterion(slider, value) {
  if (!dragged && state.result.is_of_shots) cancel("Fitting");
  dragged ??= state.choice;
  isFollowing = false;
  state.move = { ...dragged, slider, value, clamps: clampsAsText() };
  showSliders({});
  update();
}

// The drag has shown the nearest stored plan. Its shots are now fitted to the slider's value.
async function releaseCriterion(slider, value) {
  const before = dragged;
  dragged = null;
  await update();
  await step(state.choice, before);
  const nearest = state.choice;
  if (!state.result.is_of_shots || !state.current.typed) return drawFigures();
  const { draft, met } = await search("fit", { ...nearest, slider, value, clamps: clampsAsText() });
  if (state.choice !== nearest || dragged) return;
  tell(met ? "" : `${state.result.sliders[slider].name} gets no nearer by fitting these shots. Solve searches further.`, !met);
  await choose(draft ? { draft } : nearest);
  drawFigures();
  document.dispatchEvent(new Event("fitted"));
}

async function solve() {
  state.goals = byId("goals").value.trim();
  byId("solve").disabled = true;
  tell("");
  try {
    const { id, met, shots, notes } = await search("solve", { goals: state.goals, clamps: clampsAsText() });
    await refresh();
    pickPlan(id);
    const verdict = met ? "meets every goal" : "is the nearest";
    tell([`Plan ${id} ${verdict}, in ${shots} shot${shots > 1 ? "s" : ""}, and is stored.`, ...notes].join(" "), !met);
  } catch (error) {
    tell(error.message, true);
  }
  byId("solve").disabled = false;
}

function stepPlan(by) {
  const plans = state.result.plans.filter((plan) => plan.shots || !state.result.is_of_shots);
  const index = plans.findIndex((plan) => plan.id === state.current.id);
  pickPlan(plans.at((index + by) % plans.length).id);
}

function nudge(id, by) {
  if (byId("sliders").disabled) return;
  byId(id).valueAsNumber += by;
  pickBySliders();
}

// Another program's dose is pinned whenever no plan is.
function pin(choice) {
  state.pinnedChoice = choice ?? (state.result.compared ? COMPARED : null);
  byId("pin").setAttribute("aria-pressed", Boolean(choice));
  byId("pin").textContent = choice ? "Unpin" : "Pin";
  update();
}

const togglePin = () => pin(!state.pinnedChoice || state.pinnedChoice === COMPARED ? state.choice : null);

async function deliver() {
  await keep();
  await openDelivery({ ...state.choice, goals: state.scored }, state.current.label, state.result.columns);
}

async function takeFiles(files) {
  tell("Reading…");
  await ask("begin_drop", {}, "POST");
  for (const [name, file] of files) await uploadToResult(name, file);
  const { draft, notes } = await ask("dropped", {}, "POST");
  state.drops++;
  await refresh("");
  if (!state.pinnedChoice) pin(null);
  if (draft) pick({ draft });
  tell(notes.join(" "));
}

function redrawPlans() {
  drawPlans(state.result, meeting, pickPlan);
  drawFigures();
}

// Greys out the plans that miss the goals, and returns the best of the rest.
async function applyGoals() {
  const none = { plan_ids: null, best_id: null };
  const found = state.goals
    ? await ask("select", { goals: state.goals }).catch((error) => ({ ...none, obstacle: error.message }))
    : none;
  meeting = found.plan_ids && new Set(found.plan_ids);
  state.scored = found.plan_ids ? state.goals : "";
  const counted = found.plan_ids?.filter((id) => planOf(id)?.shots || !planOf(found.best_id)?.shots).length;
  const met = found.plan_ids && `${counted} ${counted === 1 ? "plan meets" : "plans meet"} the goals. Plan ${found.best_id} is the best.`;
  const warnings = found.warnings ?? [];
  tell([found.obstacle ?? met ?? "", ...warnings].join(" ").trim(), Boolean(found.obstacle || warnings.length));
  return found.best_id;
}

// The best plan for the goals, but shots before any sector times.
function showBest(best) {
  const { plans } = state.result;
  const shots = plans.filter((plan) => plan.shots);
  const plan = planOf(best)?.shots || !shots.length ? planOf(best) : shots[0];
  const sliders = plan ?? (byId("sliders").disabled ? plans[0] : { s_ld: 0.5, s_bot: 0.5 });
  showSliders(sliders);
  choose("id" in sliders ? { plan: sliders.id } : sliders);
}

function begin(result) {
  document.title = `isofront ${result.title}`;
  byId("title").textContent = [result.patient, result.title].filter(Boolean).join(" · ");
  byId("notice").textContent = result.notice;
  byId("beam-data").textContent = `Beam data: ${result.beam_data}.`;
  byId("sources").textContent = byId("delivery-sources").textContent = `${result.sources}.`;
  byId("sequencing").setup_error_mm.value = result.setup_error_mm;
  byId("revise").href = `start.html?${new URLSearchParams({ revise: result.name })}`;
  state.pinnedChoice = result.compared ? COMPARED : null;
  byId("sliders").disabled = result.plans.every((plan) => plan.s_ld === null);
  byId("sliders").hidden = byId("sliders").disabled;
  state.goals = byId("goals").value = result.goals;
  for (const id of ["isodoses", "tables", "deliver", "solve", "revise", "pick-files"]) byId(id).hidden = !result.lesions.length;
  for (const form of result.sums) document.querySelector(`[data-format=${form}]`).hidden = false;
  byId("lesions-tab").hidden = result.lesions.length < 2;
  drawStructureLegend(result);
  buildLesions(result, showLesion);
  buildEditor({ onLesion: showLesion, onStored: refresh });
  if (result.lesions.length > 1) showTab(byId("lesions-tab"));
  if (result.lesions.length) buildLooking(result);
  listen();
}

// Takes up whatever has changed in the result since `version`.
async function refresh(version = state.result?.version ?? "") {
  const result = await ask("result", { version });
  if (!result.plans) return;
  const isFirst = !state.result;
  state.result = result;
  if (isFirst) begin(result);
  const optimal = `${result.plans.filter((plan) => plan.pareto).length} in the Pareto set`;
  const warned = result.warnings.length ? `. ${result.warnings.length} warning(s)` : "";
  byId("status").textContent = result.finished
    ? `${result.plans.length} plans, ${optimal}${warned}`
    : `${result.plans.length} of ${result.total} plans so far, ${optimal}`;
  byId("warnings").replaceChildren(...result.warnings.map((warning) => html("li", {}, warning)));
  byId("range").textContent = result.range;
  byId("hint").textContent = result.is_of_shots ? "Drag one. Its shots are fitted on release." : "Drag one, and the rest give up least.";
  offerAxes(result);
  offerWindow(result.images);
  if (!dragged) buildCriteria(result, { onMove: moveCriterion, onRelease: (...at) => releaseCriterion(...at).catch(report), onClamp: updateReach });
  const best = await applyGoals();
  if (isFollowing && !state.choice?.draft) showBest(best);
  drawPlans(result, meeting, pickPlan);
  await update();
  drawFigures();
  if (clampsAsText()) updateReach();
}

async function follow() {
  await refresh();
  if (!state.result?.finished) setTimeout(() => follow().catch(report), POLL_MS);
  else isFollowing = false;
}

function listen() {
  for (const id of SLIDERS) byId(id).addEventListener("input", pickBySliders);
  for (const id of ["x-axis", "y-axis"]) byId(id).addEventListener("change", redrawPlans);
  for (const tab of document.querySelectorAll("[role=tab]")) tab.addEventListener("click", () => showTab(tab));
  new ResizeObserver(redrawPlans).observe(byId("tradeoff"));
  byId("pin").addEventListener("click", togglePin);
  byId("deliver").addEventListener("click", () => deliver().catch(report));
  byId("solve").addEventListener("click", solve);
  byId("goals").addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.shiftKey) return;
    event.preventDefault();
    byId("goal-form").requestSubmit();
  });
  byId("goal-form").addEventListener("submit", async () => {
    state.goals = byId("goals").value.trim();
    const best = await applyGoals();
    if (best !== null) pickPlan(best);
    drawPlans(state.result, meeting, pickPlan);
    update();
  });
  if (state.result.lesions.length) listenForFiles(["files"], (files) => takeFiles(files).catch((error) => tell(error.message, true)));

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
    const isTaken = event.target.matches(key.startsWith("arrow") ? "input, select, textarea" : "input:not([type=range], [type=checkbox]), select, textarea");
    const action = event.ctrlKey || event.metaKey ? { z: event.shiftKey ? redo : undo, y: redo }[key] : keys[key];
    if (!action || isTaken || byId("delivery").open) return;
    event.preventDefault();
    action();
  });
}

byId("to-start").hidden = !RESULT;
byId("goal-form").addEventListener("submit", (event) => event.preventDefault());
follow().catch(report);
