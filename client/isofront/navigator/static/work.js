// Runs the long searches. While one runs, its progress is shown, and it can be cancelled.

import { ask } from "./api.js";
import { byId } from "./dom.js";

const POLL_MS = 250;
let running = 0;

export const cancel = (name) => ask("cancel", name ? { name } : {}, "POST");

export async function search(question, parameters, method = "POST") {
  if (++running === 1) follow();
  try {
    return await ask(question, parameters, method);
  } finally {
    if (--running === 0) show("");
  }
}

async function follow() {
  for (show("Starting…"); running; ) {
    await new Promise((resume) => setTimeout(resume, POLL_MS));
    const { searches = [] } = running ? await ask("progress").catch(() => ({})) : {};
    const texts = searches.map(({ name, seconds, steps }) => `${name}: ${steps} steps in ${seconds.toFixed(0)} s`);
    if (running && texts.length) show(texts.join(". "));
  }
}

// The dialog of shots covers the page's own line, so it has one too.
function show(text) {
  for (const line of document.querySelectorAll(".work")) {
    line.classList.toggle("idle", !text);
    line.querySelector("span").textContent = text;
  }
}

for (const id of ["cancel", "cancel-delivery"]) byId(id).addEventListener("click", () => cancel());
