// The start page: an input, a protocol, the user's corrections, and the job.

import { askStart, coalesced, upload } from "./api.js";
import { byId, fillTable, html } from "./dom.js";
import { chosenFiles, droppedFiles, saveAs, textOf } from "./files.js";
import { buildRoles, markInView } from "./roles.js";
import { buildViews, drawAnatomy } from "./slices.js";

const POLL_MS = 300;
const form = byId("choices");
// `input` is the server's key for what is open. `shown` is the row in view, and `at` where its views cross.
const state = { offers: null, input: null, rows: [], shown: null, at: null };

const tell = (id, text) => (byId(id).textContent = text);
const list = (id, notes) => byId(id).replaceChildren(...notes.map((note) => html("li", {}, note)));
const addressOf = (result) => `index.html?${new URLSearchParams({ result })}`;

const asked = () => ({
  input: state.input,
  choices: { ...Object.fromEntries(new FormData(form)), protocol: byId("protocol").value, rows: state.rows },
});

async function open(files, phantom) {
  state.input = null;
  form.hidden = byId("preview").hidden = byId("launch").hidden = true;
  for (const id of ["input-problem", "input-warnings", "title", "job-status"]) tell(id, "");
  form.define.value = "";
  try {
    if (files.reduce((sum, [, file]) => sum + file.size, 0) > state.offers.most_bytes) {
      throw new Error(`That is over ${state.offers.most_bytes / 2 ** 30} GiB. Drop only the structures and their images.`);
    }
    const { input } = await askStart("begin", { phantom });
    for (const [index, [name, file]] of files.entries()) {
      tell("input-status", `Taking file ${index + 1} of ${files.length}…`);
      await upload(input, name, file);
    }
    tell("input-status", "Reading…");
    state.input = input;
    await suggest(true);
    form.hidden = byId("launch").hidden = false;
  } catch (error) {
    tell("input-problem", error.message);
  }
  tell("input-status", "");
}

// Lists the structures anew. Unless `isFresh`, what the user has corrected stays.
async function suggest(isFresh) {
  const request = asked();
  const found = await askStart("suggest", request);
  if (request.input !== state.input) return;
  const kept = new Map(isFresh ? [] : state.rows.map(({ name, role, dose, protocol_role }) => [name, { role, dose, protocol_role }]));
  state.rows = found.rows.map((row) => ({ ...row, ...kept.get(row.name) }));
  for (const name of isFresh ? ["require", "goals", "fractions"] : []) form[name].value = found[name];
  tell("title", [found.title, found.patient && `patient ${found.patient}`].filter(Boolean).join(", "));
  tell("protocol-problem", "");
  list("input-warnings", found.input_warnings);
  list("protocol-warnings", found.protocol_warnings);
  buildRoles(state.rows, { onShow: show, onRole: show });
  if (state.rows.length) show(Math.max(state.rows.findIndex(({ role }) => ["target", "point"].includes(role)), 0));
  check();
}

function show(index) {
  state.shown = state.rows[index];
  state.at = [...state.shown.centre_mm];
  byId("preview").hidden = false;
  tell("in-view", `around ${state.shown.name}`);
  markInView(index);
  buildViews(state.shown, state.at, draw);
  draw();
}

const draw = coalesced(
  async () => {
    const { input, rows, shown, at } = state;
    const { centre_mm, half_width_mm } = shown;
    const head = rows.findIndex(({ role }) => role === "skull");
    const views = await askStart("picture", { input, at: at.join(), centre_mm, half_width_mm, head });
    if (shown === state.shown) drawAnatomy(views, rows, half_width_mm);
  },
  (error) => tell("problem", error.message),
);

// Shows what planning these choices would warn of, or why it would be refused.
const check = coalesced(
  async () => {
    byId("same").hidden = true;
    for (const id of ["problem", "warnings", "inventory"]) tell(id, "");
    if (!form.checkValidity()) return;
    const { warnings, inventory, command } = await askStart("check", asked());
    list("warnings", warnings);
    list("inventory", inventory);
    tell("command", command);
    byId("same").hidden = false;
  },
  (error) => tell("problem", error.message),
);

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
  for (const id of ["files", "folder"]) {
    byId(`pick-${id}`).addEventListener("click", () => byId(id).click());
    on(byId(id), "change", "input-problem", ({ target }) => open(chosenFiles(target)).then(() => (target.value = "")));
  }
  addEventListener("dragover", (event) => {
    event.preventDefault();
    byId("drop").classList.add("over");
  });
  addEventListener("dragleave", () => byId("drop").classList.remove("over"));
  on(window, "drop", "input-problem", async (event) => {
    event.preventDefault();
    byId("drop").classList.remove("over");
    if (event.dataTransfer.files.length) await open(await droppedFiles(event.dataTransfer));
  });
  on(byId("phantom"), "change", "input-problem", ({ target }) => target.value && open([], target.value));
  byId("pick-protocol").addEventListener("click", () => byId("protocol-file").click());
  on(byId("protocol-file"), "change", "protocol-problem", ({ target }) => chooseProtocolFile(target.files[0]));
  on(byId("protocol"), "change", "protocol-problem", () => suggest(true));
  on(form.define, "change", "problem", () => suggest(false));
  form.addEventListener("change", ({ target }) => target.matches("#protocol, #protocol-file, [name=define]") || check());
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
  listen();
}

begin().catch((error) => tell("input-problem", error.message));
