// The frame of a chart: its grid, its labels, and the scales from values to pixels.

import { svg } from "./dom.js";

const MARGIN = { left: 48, right: 10, top: 8, bottom: 32 };
// Labels along the foot of a chart lie at least this far apart.
const TICK_PIXELS = 36;

export function drawAxes(chart, x, y) {
  const { width, height } = chart.getBoundingClientRect();
  const [left, right] = [MARGIN.left, width - MARGIN.right];
  const [top, bottom] = [MARGIN.top, height - MARGIN.bottom];
  const toX = (value) => left + ((value - x.low) / (x.high - x.low)) * (right - left);
  const toY = (value) => bottom - ((value - y.low) / (y.high - y.low)) * (bottom - top);
  const text = (words, anchor, place) => svg("text", { class: "axis", "text-anchor": anchor, ...place }, words);
  chart.replaceChildren(
    ...ticks(x, (right - left) / TICK_PIXELS).flatMap((tick) => [
      svg("path", { class: "grid", d: `M${toX(tick)} ${top}V${bottom}` }),
      text(tick, "middle", { x: toX(tick), y: bottom + 14 }),
    ]),
    ...ticks(y, (bottom - top) / (TICK_PIXELS / 1.5)).flatMap((tick) => [
      svg("path", { class: "grid", d: `M${left} ${toY(tick)}H${right}` }),
      text(tick, "end", { x: left - 6, y: toY(tick) + 4 }),
    ]),
    text(x.title, "middle", { x: (left + right) / 2, y: height - 4 }),
    text(y.title, "middle", { transform: `translate(11 ${(top + bottom) / 2}) rotate(-90)` }),
  );
  return { toX, toY };
}

function ticks({ low, high }, room) {
  const most = Math.min(Math.max(room, 2), 8);
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((multiple) => (high - low) / (power * multiple) <= most);
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) found.push(+(n * step).toPrecision(6));
  return found;
}
