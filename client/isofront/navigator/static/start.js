// The start page: an input, a protocol, the user's corrections, and the job.

import { askStart, coalesced, upload } from "./api.js";
import { buildCourses, clearCourses, courses } from "./courses.js";
import { byId, fillTable, html } from "./dom.js";
import { asAsked, drawAnatomy, offerEarlier, staleness } from "./drawing.js";
import { listenForFiles, saveAs, textOf } from "./files.js";
import { buildRoles, markInView } from "./roles.js";
import { buildViewer, lookAt, offerWindow, viewer } from "./viewer.js";

const POLL_MS = 300;
const form = byId("choices");
// `input` is the server's key for what is open. `listed` counts how often its structures were listed.
const state = { offers: null, input: null, rows: [], listed: 0, earlier: [] };
// After a change of margin, a lesion within this distance of an earlier one is the same.
const SAME_LESION_MM = 1.5;
const stale = staleness();

const tell = (id, text) => (byId(id).textContent = text);
const list = (id, notes) => byId(id).replaceChildren(...notes.map((note) => html("li", {}, note)));
const addressOf = (result) => `index.html?${new URLSearchParams({ result })}`;

const asked = () => ({
  input: state.input,
  choices: {
    ...Object.fromEntries(new FormData(form)),
    protocol: byId("protocol").value,
    rows: state.rows,
    courses,
    keeps_courses: byId("keeps-courses").checked,
  },
});

// `begun` may name a phantom, or a result to revise.
async function open(files, begun = {}) {
  state.input = null;
  form.hidden = byId("preview").hidden = byId("launch").hidden = true;
  for (const id of ["input-problem", "input-warnings", "title", "job-status"]) tell(id, "");
  form.define.value = "";
  setFrame("", "none");
  try {
    if (files.reduce((sum, [, file]) => sum + file.size, 0) > state.offers.most_bytes) {
      throw new Error(`That is over ${state.offers.most_bytes / 2 ** 30} GiB. Drop only the structures and their images.`);
    }
    const { input, choices, kept_courses } = await askStart("begin", begun);
    clearCourses(kept_courses);
    showEarlier([]);
    for (const [index, [name, file]] of files.entries()) {
      tell("input-status", `Taking file ${index + 1} of ${files.length}…`);
      await upload(input, name, file);
    }
    tell("input-status", "Reading…");
    state.input = input;
    if (choices) fillIn(choices);
    await suggest(!choices);
    form.hidden = byId("launch").hidden = false;
    if (choices) tell("title", `${byId("title").textContent}, revised as a new result`);
  } catch (error) {
    tell("input-problem", error.message);
  }
  tell("input-status", "");
}

// Puts the choices of an earlier result into the form.
function fillIn({ rows, protocol, leksell, courses: _, keeps_courses: __, ...fields }) {
  state.rows = rows;
  byId("protocol").value = protocol;
  for (const [name, value] of Object.entries(fields)) form[name].value = value;
  if (leksell) setFrame(leksell, "as before");
}

function setFrame(text, name) {
  form.leksell.value = text;
  tell("frame-name", name);
  byId("no-frame").hidden = !text;
}

// A row keeps what the user chose. A lesion's dose follows its place, since its number may change.
function corrected(row, before) {
  if (!before) return row;
  const { role, dose, alpha_beta, protocol_role, collimator_mm, parts = row.parts } = before;
  const lesions = Object.entries(before.lesions).flatMap(([number, own]) => {
    const isSame = ({ centre_mm }) => Math.hypot(...centre_mm.map((mm, k) => mm - parts[number - 1].centre_mm[k])) < SAME_LESION_MM;
    const index = row.parts.findIndex(isSame);
    if (index < 0 && own) tell("input-problem", `Lesion ${number} of ${row.name} has changed, so its own dose was dropped. Give it again.`);
    return index < 0 ? [] : [[index + 1, own]];
  });
  return { ...row, role, dose, alpha_beta, protocol_role, collimator_mm, lesions: Object.fromEntries(lesions) };
}

// Lists the structures anew. Unless `isFresh`, what the user has corrected stays.
async function suggest(isFresh) {
  const request = asked();
  const found = await askStart("suggest", request);
  if (request.input !== state.input) return;
  const kept = new Map(isFresh ? [] : state.rows.map((row) => [row.name, row]));
  state.rows = found.rows.map((row) => corrected(row, kept.get(row.name)));
  state.listed++;
  offerWindow(null);
  offerWindow(found.images);
  for (const name of isFresh ? ["require", "goals", "fractions"] : []) form[name].value = found[name];
  tell("title", [found.title, found.patient && `patient ${found.patient}`].filter(Boolean).join(", "));
  tell("protocol-problem", "");
  list("input-warnings", found.input_warnings);
  list("protocol-warnings", found.protocol_warnings);
  buildRoles(state.rows, { onShow: show, onRole: show });
  if (state.rows.length) show(Math.max(state.rows.findIndex(({ role }) => ["target", "point"].includes(role)), 0));
  check();
}

// Shows a structure, or one of its lesions.
function show(index, part) {
  const row = state.rows[index];
  byId("preview").hidden = false;
  tell("in-view", `around ${row.name}${part === undefined ? "" : `, lesion ${part + 1}`}`);
  markInView(index, part);
  lookAt(row.parts[part] ?? row);
}

const draw = coalesced(
  async () => {
    const { input, rows, listed } = state;
    if (!input || byId("preview").hidden) return;
    const head = rows.findIndex(({ role }) => role === "skull");
    const planes = stale(listed, head, viewer.window, state.earlier);
    const views = await askStart("picture", { input, head, ...asAsked(planes) });
    if (listed === state.listed) drawAnatomy(views, planes, rows);
  },
  (error) => tell("problem", error.message),
);

// Shows what planning these choices would warn of, or why it would be refused.
const check = coalesced(
  async () => {
    byId("same").hidden = true;
    for (const id of ["problem", "warnings", "inventory"]) tell(id, "");
    if (!form.checkValidity()) return courses.length && tell("problem", "State the dose rate, to see what the earlier courses leave.");
    const { warnings, inventory, command, earlier } = await askStart("check", asked());
    showEarlier(earlier);
    list("warnings", warnings);
    list("inventory", inventory);
    tell("command", command);
    byId("same").hidden = !command;
  },
  (error) => tell("problem", error.message),
);

function showEarlier(earlier) {
  state.earlier = earlier;
  const legend = offerEarlier(earlier);
  tell("earlier-note", legend && `Dashed: ${legend}.`);
  draw();
}

async function plan() {
  byId("plan").disabled = true;
  tell("problem", "");
  tell("job-status", "Starting…");
  try {
    await follow(await askStart("plan", asked()));
  } catch (error) {
    tell("problem", error.message);
    tell("job-status", "");
  }
  byId("plan").disabled = false;
  byId("progress").hidden = byId("cancel").hidden = byId("watch").hidden = true;
}

async function follow(job) {
  byId("progress").hidden = byId("cancel").hidden = byId("cancel").disabled = false;
  for (; job.state === "running"; job = await askStart("status")) {
    Object.assign(byId("progress"), { max: job.of ?? 1, value: job.done ?? 0 });
    Object.assign(byId("watch"), { href: addressOf(job.result), hidden: !job.has_plans });
    tell("job-status", byId("cancel").disabled ? "Cancelling…" : job.stage);
    if (job.warning) tell("problem", job.warning);
    await new Promise((resume) => setTimeout(resume, POLL_MS));
  }
  if (job.state === "failed") throw new Error(job.cause);
  tell("job-status", job.state === "done" ? "Done." : "Cancelled. Nothing was kept.");
  if (job.state === "done") location.assign(addressOf(job.result));
}

async function chooseProtocolFile(file) {
  const option = html("option", { value: await textOf(file) }, file.name);
  byId("protocol").append(option);
  option.selected = true;
  await suggest(true);
}

async function save() {
  if (form.reportValidity()) saveAs("protocol.toml", new Blob([(await askStart("check", asked())).protocol]));
}

// Runs a handler, and puts any error where it applies.
function on(element, event, place, handler) {
  element.addEventListener(event, async (happened) => {
    try {
      await handler(happened);
    } catch (error) {
      tell(place, error.message);
    }
  });
}

function listen() {
  buildViewer({ onChange: draw });
  listenForFiles(["files", "folder"], open);
  on(byId("phantom"), "change", "input-problem", ({ target }) => target.value && open([], { phantom: target.value }));
  byId("pick-frame").addEventListener("click", () => byId("frame-file").click());
  byId("no-frame").addEventListener("click", () => (setFrame("", "none"), check()));
  on(byId("frame-file"), "change", "problem", async ({ target }) => {
    setFrame(await textOf(target.files[0]), target.files[0].name);
    target.value = "";
    check();
  });
  byId("pick-protocol").addEventListener("click", () => byId("protocol-file").click());
  on(byId("protocol-file"), "change", "protocol-problem", ({ target }) => chooseProtocolFile(target.files[0]));
  on(byId("protocol"), "change", "protocol-problem", () => suggest(true));
  on(form.define, "change", "problem", () => suggest(false));
  form.addEventListener("change", ({ target }) => target.matches("#protocol, #earlier-result, [type=file], [name=define]") || check());
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    plan();
  });
  on(byId("save"), "click", "problem", save);
  on(byId("cancel"), "click", "problem", ({ target }) => askStart("cancel").then(() => (target.disabled = true)));
}

async function begin() {
  const offers = (state.offers = await askStart("offers"));
  const options = (named, after) => Object.entries(named).map(([value, words]) => html("option", { value }, words + after));
  byId("phantom").append(...options(offers.phantoms, ""));
  byId("protocol").append(...options(offers.protocols, " (example)"));
  tell("notice", offers.notice);
  const where = offers.server ? `Only the contours go to the gateway ${offers.server}.` : "Nothing leaves this machine.";
  tell("limit", `An RTSTRUCT, SEG or masks, with any images; up to ${offers.most_bytes / 2 ** 30} GiB. ${where}`);
  tell("results-folder", `in ${offers.folder}`);
  const rows = offers.results.map(([made, name, patient]) => [html("a", { href: addressOf(name) }, name), patient, made]);
  fillTable(byId("results"), rows.length ? ["Result", "Patient ID", "Last changed"] : ["None yet."], rows);
  buildCourses(offers.results.map(([, name]) => name), { inputOf: () => state.input, onChange: check, onError: (text) => tell("problem", text) });
  listen();
  const revise = new URLSearchParams(location.search).get("revise");
  if (revise) await open([], { revise });
}

begin().catch((error) => tell("input-problem", error.message));
