// The axial, coronal and sagittal views: where they look, and how the mouse and the keys move them.
// They draw nothing of the patient themselves; drawing.js and marks.js fill their layers.

import { byId, html, svg } from "./dom.js";

// For each view: the LPS axis that points right, the one that points down and its sign, the one
// across it, and the patient's sides at its left, right, top and bottom.
const VIEWS = {
  axial: { right: 0, down: 1, sign: 1, across: 2, sides: "RLAP" },
  coronal: { right: 0, down: 2, sign: -1, across: 1, sides: "RLSI" },
  sagittal: { right: 1, down: 2, sign: -1, across: 0, sides: "APSI" },
};
const STEP_MM = 0.5;
const ZOOM = 1.25;
const HALF_WIDTHS_MM = [2, 300];
// Dragging across this many pixels doubles the window's width, or moves its level by that width.
const WINDOW_PIXELS = 200;

// `at` is the crosshair, and `centre` the middle of the views. `half` is half their shorter side.
export const viewer = { at: [0, 0, 0], centre: [0, 0, 0], half: 50, window: null, ruler: null };
export const panes = [];
let handlers = {};

class Pane {
  constructor(name) {
    Object.assign(this, { name, ...VIEWS[name], width: 1, height: 1 });
    this.layers = { anatomy: svg("g"), isodoses: svg("g", { class: "isodoses" }) };
    this.world = svg("g", {}, ...Object.values(this.layers));
    this.guides = svg("g", { class: "guides" });
    this.marks = svg("g");
    const about = `${name} view. The arrows move the crosshair, or with Shift the view. Page Up and Page Down scroll.`;
    this.picture = svg("svg", { tabindex: 0, role: "application", "aria-label": about }, this.world, this.guides, this.marks);
    this.caption = html("figcaption");
  }

  get pixelsPerMm() {
    return Math.min(this.width, this.height) / (2 * viewer.half);
  }

  // The centre and the half sizes of what it shows, as the server takes them.
  get plane() {
    const centre = viewer.centre.with(this.across, viewer.at[this.across]);
    return [...centre, ...[this.width, this.height].map((pixels) => pixels / 2 / this.pixelsPerMm)].map((mm) => +mm.toFixed(3));
  }

  inPlane(point) {
    return [point[this.right], this.sign * point[this.down]];
  }

  toPixels(point) {
    const [[x, y], [x0, y0]] = [point, viewer.centre].map((each) => this.inPlane(each));
    return [this.width / 2 + (x - x0) * this.pixelsPerMm, this.height / 2 + (y - y0) * this.pixelsPerMm];
  }

  // Moves a point by so many millimetres to the right and down.
  shifted(point, [x, y]) {
    return point.with(this.right, point[this.right] + x).with(this.down, point[this.down] + this.sign * y);
  }

  pointUnder({ clientX, clientY }) {
    const { left, top } = this.picture.getBoundingClientRect();
    const offset = [clientX - left - this.width / 2, clientY - top - this.height / 2];
    return this.shifted(this.plane.slice(0, 3), offset.map((pixels) => pixels / this.pixelsPerMm));
  }

  place() {
    ({ width: this.width, height: this.height } = this.picture.getBoundingClientRect());
    if (!this.width || !this.height) Object.assign(this, { width: 1, height: 1 });
    const [x, y] = this.toPixels([0, 0, 0]);
    this.world.setAttribute("transform", `translate(${x} ${y}) scale(${this.pixelsPerMm})`);
    this.caption.textContent = `${this.name[0].toUpperCase()}${this.name.slice(1)}, ${"xyz"[this.across]} = ${viewer.at[this.across].toFixed(1)} mm`;
    this.guides.replaceChildren(...guides(this));
  }
}

// `onChange` is called when the views have moved, and `onPoint` with the point that is pointed at.
export function buildViewer({ onChange, onPoint = () => {} }) {
  handlers = { onChange, onPoint };
  panes.push(...Object.keys(VIEWS).map((name) => new Pane(name)));
  byId("views").replaceChildren(...panes.map((pane) => html("figure", {}, pane.picture, pane.caption)));
  panes.forEach(listen);
  byId("zoom-in").addEventListener("click", () => zoom(1 / ZOOM));
  byId("zoom-out").addEventListener("click", () => zoom(ZOOM));
  byId("tool").addEventListener("change", () => change({ ruler: null }));
  for (const id of ["level", "width"]) byId(id).addEventListener("input", typeWindow);
  new ResizeObserver(() => change({})).observe(byId("views"));
}

export const lookAt = ({ centre_mm, half_width_mm }) => change({ at: [...centre_mm], centre: [...centre_mm], half: half_width_mm, ruler: null });

// Moves the crosshair, and the views too if it would leave them.
export function pointAt(at) {
  const isInView = at.every((mm, axis) => Math.abs(mm - viewer.centre[axis]) < viewer.half);
  change({ at: [...at], centre: isInView ? viewer.centre : [...at] });
}

export function offerWindow(images) {
  byId("window").hidden = !images;
  if (!images || !viewer.window) setWindow(images?.window ?? null);
}

function change(changes) {
  Object.assign(viewer, changes);
  for (const pane of panes) pane.place();
  handlers.onChange?.();
  if (changes.at) handlers.onPoint?.(viewer.at);
}

function zoom(factor) {
  change({ half: Math.min(Math.max(viewer.half * factor, HALF_WIDTHS_MM[0]), HALF_WIDTHS_MM[1]), centre: [...viewer.at] });
}

function scroll(pane, steps) {
  change({ at: viewer.at.with(pane.across, viewer.at[pane.across] + steps * STEP_MM * Math.ceil(viewer.half / 50)) });
}

function setWindow(window) {
  const [black, white] = window ?? [0, 0];
  [byId("level").value, byId("width").value] = [(black + white) / 2, white - black].map((value) => +value.toPrecision(3));
  change({ window });
}

function typeWindow() {
  const [level, width] = [byId("level").valueAsNumber, byId("width").valueAsNumber];
  if (Number.isFinite(level) && width > 0) change({ window: [level - width / 2, level + width / 2] });
}

// Calls `onMove` with each move of the pointer until it is let go, and then `onEnd`.
export function followDrag(onMove, onEnd = () => {}) {
  const ended = new AbortController();
  addEventListener("pointermove", onMove, { signal: ended.signal });
  for (const name of ["pointerup", "pointercancel"]) {
    addEventListener(name, () => (ended.abort(), onEnd()), { signal: ended.signal });
  }
}

// Each tool takes the press that starts it, and returns what a move then does.
const TOOLS = {
  crosshair: (pane) => (event) => change({ at: pane.pointUnder(event) }),
  ruler(pane, pressed) {
    const from = pane.pointUnder(pressed);
    return (event) => change({ ruler: { pane, from, to: pane.pointUnder(event) } });
  },
  pan(pane, pressed) {
    const { centre } = viewer;
    return ({ clientX, clientY }) =>
      change({ centre: pane.shifted(centre, [pressed.clientX - clientX, pressed.clientY - clientY].map((pixels) => pixels / pane.pixelsPerMm)) });
  },
  window(pane, pressed) {
    const [black, white] = viewer.window ?? [];
    return ({ clientX, clientY }) => {
      if (!viewer.window) return;
      const width = (white - black) * 2 ** ((clientX - pressed.clientX) / WINDOW_PIXELS);
      const level = (black + white) / 2 + ((white - black) * (clientY - pressed.clientY)) / WINDOW_PIXELS;
      setWindow([level - width / 2, level + width / 2]);
    };
  },
};

function listen(pane) {
  const { picture } = pane;
  picture.addEventListener("contextmenu", (event) => event.preventDefault());
  picture.addEventListener("pointermove", (event) => event.buttons || handlers.onPoint(pane.pointUnder(event)));
  picture.addEventListener("pointerleave", () => handlers.onPoint(viewer.at));
  picture.addEventListener("pointerdown", (event) => {
    const move = TOOLS[[byId("tool").value, "pan", "window"][event.button] ?? "pan"](pane, event);
    move(event);
    followDrag(move);
  });
  picture.addEventListener("wheel", (event) => {
    event.preventDefault();
    if (event.ctrlKey) zoom(ZOOM ** Math.sign(event.deltaY));
    else scroll(pane, -Math.sign(event.deltaY));
  });
  picture.addEventListener("keydown", (event) => {
    const nudge = (x, y) => {
      if (event.shiftKey) return change({ centre: pane.shifted(viewer.centre, [x, y].map((n) => (n * viewer.half) / 5)) });
      const at = pane.shifted(viewer.at, [x * STEP_MM, y * STEP_MM]);
      change({ at, ruler: viewer.ruler?.isHeld ? { ...viewer.ruler, to: at } : viewer.ruler });
    };
    const action = {
      ArrowLeft: () => nudge(-1, 0),
      ArrowRight: () => nudge(1, 0),
      ArrowUp: () => nudge(0, -1),
      ArrowDown: () => nudge(0, 1),
      PageUp: () => scroll(pane, 1),
      PageDown: () => scroll(pane, -1),
      "+": () => zoom(1 / ZOOM),
      "-": () => zoom(ZOOM),
      // The ruler then reaches from here to wherever the arrows take the crosshair.
      r: () => change({ ruler: viewer.ruler?.isHeld ? null : { pane, from: viewer.at, to: viewer.at, isHeld: true } }),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    event.stopPropagation();
    action();
  });
}

// The crosshair, the patient's sides, the scale and any ruler.
function guides(pane) {
  const { width, height, sides } = pane;
  const text = (words, x, y, style = {}) => svg("text", { x, y, ...style }, words);
  const [x, y] = pane.toPixels(viewer.at);
  const scaleMm = [1, 2, 5, 10, 20, 50, 100].findLast((mm) => mm * pane.pixelsPerMm < width / 4) ?? 1;
  const found = [
    svg("path", { class: "crosshair", d: `M0 ${y}H${x - 9}M${x + 9} ${y}H${width}M${x} 0V${y - 9}M${x} ${y + 9}V${height}` }),
    ...[[9, height / 2], [width - 9, height / 2], [width / 2, 26], [width / 2, height - 9]].map((place, i) => text(sides[i], ...place)),
    svg("path", { class: "scale", d: `M8 ${height - 8}h${scaleMm * pane.pixelsPerMm}` }),
    text(`${scaleMm} mm`, 8 + Math.max((scaleMm * pane.pixelsPerMm) / 2, 18), height - 18),
  ];
  if (viewer.ruler?.pane !== pane) return found;
  const { from, to } = viewer.ruler;
  const [start, end] = [from, to].map((point) => pane.toPixels(point));
  const length = Math.hypot(...from.map((mm, axis) => mm - to[axis]));
  return [...found, svg("path", { class: "ruler", d: `M${start}L${end}` }), text(`${length.toFixed(1)} mm`, end[0], end[1] - 12, { class: "length" })];
}
