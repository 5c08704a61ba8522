// The dialog that sequences the current plan into shots, shows what that cost, and exports it.

import { ask } from "./api.js";
import { byId, fillTable } from "./dom.js";
import { saveAs, textOf } from "./files.js";
import { drawScores } from "./metrics.js";
import { clearShots, followShots, markShots } from "./shots.js";
import { cancel, search } from "./work.js";

// Only the last request is shown, since the exports are of its shots.
let latest = 0;

export async function openDelivery(choice, label, columns) {
  byId("delivery-title").textContent = `${label}, as deliverable`;
  byId("sequencing").onsubmit = (event) => {
    event.preventDefault();
    sequence(choice, label);
  };
  clearShots(columns, (count) => {
    byId("sequencing").max_shots.value = count;
    sequence(choice, label);
  });
  byId("delivery").onclose = () => cancel("Sequencing");
  byId("delivery").showModal();
  await sequence(choice, label);
  if (byId("delivery").open) await followShots(choice);
}

function sequence(choice, label) {
  const request = ++latest;
  const given = [...new FormData(byId("sequencing"))].filter(([, value]) => value);
  const wanted = { ...choice, ...Object.fromEntries(given.map(([name, value]) => [name, name === "order" ? value : Number(value)])) };
  for (const id of ["delivery-metrics", "delivery-scores", "setup-error", "bed", "bed-note"]) byId(id).replaceChildren();
  // Exports are of the shots that the table shows, whatever is typed afterwards.
  byId("exports").onclick = ({ target }) => target.dataset.format && download(wanted, label, target.dataset);
  return busy("Sequencing shots…", async () => {
    const { header, rows, scores, warnings, shots } = await search("delivery", wanted, "GET");
    if (request !== latest) return null;
    markShots(shots);
    fillTable(byId("delivery-metrics"), header, rows);
    drawScores(byId("delivery-scores"), scores);
    analyse(wanted, request);
    return warnings.join(" ") || "The shots keep every limit, and the machine's minimum time.";
  });
}

async function analyse(wanted, request) {
  byId("bed-note").textContent = "Working out the set-up error and the BED…";
  const found = await ask("analysis", wanted).catch((error) => ({ note: error.message }));
  if (request !== latest) return;
  if (found.bed) {
    fillTable(byId("setup-error"), ...found.setup_error);
    fillTable(byId("bed"), ...found.bed);
  }
  byId("bed-note").textContent = found.note;
}

function download(choice, label, { format, suffix }) {
  return busy("Writing…", async () => {
    const [frame] = byId("leksell").files;
    const leksell = frame && { leksell: await textOf(frame) };
    const name = `${label.toLowerCase().replace(/[ ,]+/g, "-")}-${suffix}`;
    saveAs(name, await ask("export", { ...choice, ...leksell, format }));
    return `Saved ${name}.`;
  });
}

async function busy(message, work) {
  const disable = (disabled) => byId("delivery").querySelectorAll(".buttons button").forEach((button) => (button.disabled = disabled));
  disable(true);
  byId("delivery-status").textContent = message;
  const outcome = await work().catch((error) => error.message);
  if (outcome === null) return;
  byId("delivery-status").textContent = outcome;
  disable(false);
}
