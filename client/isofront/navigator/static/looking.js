// The controls above the views: which lesion they show, its extremes, the isodoses, and the dose at a point.

import { ask, coalesced } from "./api.js";
import { byId, html } from "./dom.js";
import { offerEarlier } from "./drawing.js";
import { markShots } from "./editor.js";
import { report, state, update } from "./state.js";
import { buildViewer, lookAt, pointAt, viewer } from "./viewer.js";

let pointed = null;

export function buildLooking({ lesions, head, earlier }) {
  offerEarlier(earlier);
  buildViewer({
    onChange: () => (markShots(), update()),
    onPoint: (at) => ((pointed = at), probe()),
  });
  byId("lesion").replaceChildren(...lesions.map(({ name }) => html("option", {}, name)));
  byId("lesion").addEventListener("change", ({ target }) => showLesion(target.selectedIndex));
  byId("whole-head").addEventListener("click", () => (viewer.half === head.half_width_mm ? showLesion(state.lesion) : lookAt(head)));
  for (const id of ["coldest", "hottest"]) byId(id).addEventListener("click", () => showSpot(id).catch(report));
  byId("own-levels").addEventListener("change", typeLevels);
  document.addEventListener("planned", probe);
  showLesion(0);
}

export function showLesion(index) {
  const lesion = state.result.lesions[index];
  state.lesion = byId("lesion").selectedIndex = index;
  byId("own-levels").placeholder = lesion.levels_gy.join(" ");
  lookAt(lesion);
}

async function showSpot(kind) {
  const spots = await ask("spots", { ...state.choice, lesion: state.lesion });
  showLesion(state.lesion);
  pointAt(spots[kind]);
}

// Levels are in Gy, or with % of the lesion's prescription, or for a point of its maximum.
function typeLevels({ target }) {
  const lesion = state.result.lesions[state.lesion];
  const words = target.value.replace(/\s*%/g, "%").replace(/gy/gi, "").split(/[\s;]+|,\s+/).filter(Boolean);
  const levels = words.map((word) => Number(word.replace("%", "").replace(",", ".")) * (word.endsWith("%") ? lesion.prescription_gy / 100 : 1));
  const isClear = levels.length <= 12 && levels.every((gy) => gy > 0 && gy < 1000);
  target.setCustomValidity(isClear ? "" : "Give up to 12 doses with spaces between them, such as 12 6 or 50%.");
  if (!target.reportValidity()) return;
  state.levels = levels.length ? [...new Set(levels.map((gy) => +gy.toFixed(3)))].sort((a, b) => b - a) : null;
  update();
}

const probe = coalesced(async () => {
  if (!state.choice || !pointed || state.move) return;
  const { dose_gy, typed_mm } = await ask("probe", { ...state.choice, at: pointed.join() });
  const place = `${state.result.has_frame ? "Leksell " : ""}${typed_mm.map((mm) => mm.toFixed(1)).join(", ")}`;
  byId("readout").value = `${dose_gy === null ? "No dose" : `${dose_gy.toFixed(2)} Gy`} at ${place}`;
}, report);
