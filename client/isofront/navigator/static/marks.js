// Marks the shots and the lesions on the views. A shot can be dragged, and a lesion clicked.

import { svg } from "./dom.js";
import { followDrag, panes, viewer } from "./viewer.js";

// A shot within this distance of a plane is drawn in full, and one further away faintly.
const NEAR_MM = 2;
// Views that reach further than this number the lesions, and leave the shots out.
const OVERVIEW_MM = 60;
// A press that moves less than this is a click.
const CLICK_PIXELS = 3;

// The shot in the user's hand is drawn where that is, without waiting for the server.
let held = null;

export function drawMarks(shown) {
  const isOverview = viewer.half > OVERVIEW_MM && shown.lesions.length > 1;
  for (const pane of panes) {
    // The last mark lies on top, and takes a press: the chosen shot, or else the nearest to the plane.
    const depth = (shot) => (shot.name === shown.selected ? -1 : offPlane(pane, shot.position_mm));
    const shots = shown.shots.toSorted((a, b) => depth(b) - depth(a));
    const marks = isOverview ? shown.lesions.map((_, index) => lesionMark(pane, index, shown)) : shots.flatMap((shot) => shotMark(pane, shot, shown));
    pane.marks.replaceChildren(...marks);
  }
}

const offPlane = (pane, point) => Math.abs(point[pane.across] - viewer.at[pane.across]);

function lesionMark(pane, index, { lesions, lesion, onLesion }) {
  const { name, number, centre_mm, radius_mm } = lesions[index];
  const radius = Math.max(radius_mm * pane.pixelsPerMm + 2, 5);
  const kind = `lesion${index === lesion ? " chosen" : ""}${offPlane(pane, centre_mm) > radius_mm ? " faint" : ""}`;
  const mark = svg(
    "g",
    { class: kind, transform: `translate(${pane.toPixels(centre_mm)})`, "data-lesion": number },
    svg("title", {}, name),
    svg("circle", { r: radius }),
    svg("text", { y: -radius - 7 }, number),
  );
  mark.addEventListener("pointerdown", (event) => (event.stopPropagation(), onLesion(index)));
  return mark;
}

function shotMark(pane, shot, shown) {
  const at = held?.name === shot.name ? held.at : shot.position_mm;
  if (offPlane(pane, at) > viewer.half) return [];
  const isLocked = shown.isLocked(shot);
  const kind = `shot${shot.name === shown.selected ? " chosen" : ""}${offPlane(pane, at) > NEAR_MM ? " faint" : ""}${isLocked ? " locked" : ""}`;
  const mark = svg(
    "g",
    { class: kind, transform: `translate(${pane.toPixels(at)})`, "data-shot": shot.name },
    isLocked ? svg("rect", { x: -4, y: -4, width: 8, height: 8 }) : svg("circle", { r: 4.5 }),
    svg("text", { x: 15, y: -7 }, shot.name),
  );
  mark.addEventListener("pointerdown", (pressed) => {
    if (pressed.button) return;
    pressed.stopPropagation();
    shown.onSelect(shot.name);
    if (!isLocked) drag(pane, shot, pressed, { ...shown, selected: shot.name });
  });
  return mark;
}

// The shot moves within the view, and keeps its distance from the view's plane.
function drag(pane, shot, pressed, shown) {
  const move = ({ clientX, clientY }) => {
    const offset = [clientX - pressed.clientX, clientY - pressed.clientY];
    if (!held && Math.hypot(...offset) < CLICK_PIXELS) return;
    const isFirst = !held;
    held = { name: shot.name, at: pane.shifted(shot.position_mm, offset.map((pixels) => pixels / pane.pixelsPerMm)) };
    shown.onDrag(held.name, held.at, isFirst);
    drawMarks(shown);
  };
  followDrag(move, () => (held = null));
}
