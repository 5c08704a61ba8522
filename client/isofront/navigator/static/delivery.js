// The dialog that sequences the current plan into shots, shows what that cost, and exports it.

import { ask } from "./api.js";
import { byId, fillTable, html } from "./dom.js";

export async function openDelivery(choice, label) {
  byId("delivery-title").textContent = `${label}, as deliverable`;
  byId("delivery-metrics").replaceChildren();
  byId("exports").onclick = ({ target }) => target.dataset.format && download(choice, label, target.dataset);
  byId("delivery").showModal();
  await busy("Sequencing shots…", async () => {
    const { rows } = await ask("delivery", choice);
    fillTable(byId("delivery-metrics"), ["", "Optimised", "Deliverable"], rows);
    return "Shots under the machine's minimum were removed or lengthened, and the rest re-optimised.";
  });
}

function download(choice, label, { format, suffix }) {
  return busy("Writing…", async () => {
    const href = URL.createObjectURL(await ask("export", { ...choice, format }));
    const name = `${label.toLowerCase().replace(/[ ,]+/g, "-")}-${suffix}`;
    html("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
    return `Saved ${name}.`;
  });
}

async function busy(message, work) {
  const disable = (disabled) => [...byId("exports").children].forEach((button) => (button.disabled = disabled));
  disable(true);
  byId("delivery-status").textContent = message;
  byId("delivery-status").textContent = await work().catch((error) => error.message);
  disable(false);
}
