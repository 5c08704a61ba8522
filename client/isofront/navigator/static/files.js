// Files on their way in and out: what was dropped, a chosen file's text, and a download.

import { byId, html } from "./dom.js";

// Calls `onFiles` with what is dropped on the page, or chosen in the file inputs with these ids.
export function listenForFiles(ids, onFiles) {
  for (const id of ids) {
    byId(`pick-${id}`).addEventListener("click", () => byId(id).click());
    byId(id).addEventListener("change", async ({ target }) => {
      await onFiles(chosenFiles(target));
      target.value = "";
    });
  }
  addEventListener("dragover", (event) => {
    event.preventDefault();
    document.body.classList.add("over");
  });
  addEventListener("dragleave", () => document.body.classList.remove("over"));
  addEventListener("drop", async (event) => {
    event.preventDefault();
    document.body.classList.remove("over");
    if (event.dataTransfer.files.length) onFiles(await droppedFiles(event.dataTransfer));
  });
}

// Each as [its path within the drop, the file]. A folder is walked through.
async function droppedFiles(transfer) {
  const entries = [...transfer.items].map((item) => item.webkitGetAsEntry());
  if (entries.includes(null)) return chosenFiles(transfer);
  return (await Promise.all(entries.map(walk))).flat();
}

export const chosenFiles = ({ files }) => [...files].map((file) => [file.webkitRelativePath || file.name, file]);

async function walk(entry) {
  if (entry.isFile) return [[entry.fullPath, await new Promise((done, fail) => entry.file(done, fail))]];
  const reader = entry.createReader();
  const found = [];
  // A folder is listed a batch at a time, until one is empty.
  for (let batch; (batch = await new Promise((done, fail) => reader.readEntries(done, fail))).length; ) {
    found.push(...(await Promise.all(batch.map(walk))).flat());
  }
  return found;
}

// Notepad may save as UTF-16, which its first byte tells.
export async function textOf(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = { 255: "utf-16le", 254: "utf-16be" }[bytes[0]] ?? "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new Error(`${file.name} is no Unicode text. Save it as UTF-8.`);
  }
}

export function saveAs(name, blob) {
  const href = URL.createObjectURL(blob);
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
