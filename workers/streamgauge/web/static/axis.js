// What all charts share: their frame, and the axis of values with its grid and an alert's lines.

import { svg } from "./dom.js";
import { brief } from "./format.js";

export const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [400, 132, 44, 394, 8, 112];
export const FRAME = { class: "chart", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img" };

function roundTicks(low, high) {
  const rough = (high - low) / 4.5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((times) => times * power >= rough * 0.999);
  const first = Math.ceil(low / step);
  return [0, 1, 2, 3, 4].map((n) => (first + n) * step + 0).filter((tick) => tick <= high);
}

export function valueAxis(values, alert) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const reach = Math.max(most - least, Math.abs(most) / 2);
  const near = Object.values(alert).filter((line) => line >= least - reach && line <= most + reach);
  let [low, high] = [Math.min(least, ...near), Math.max(most, ...near)];
  const margin = (high - low) * 0.08 || Math.abs(high) * 0.05 || 1;
  [low, high] = [low >= 0 ? Math.max(low - margin, 0) : low - margin, high + margin];

  const y = (value) => (BOTTOM - ((value - low) / (high - low)) * (BOTTOM - TOP)).toFixed(1);
  const across = (kind, value) =>
    svg("line", { class: kind, x1: LEFT, x2: RIGHT, y1: y(value), y2: y(value) });
  return {
    y,
    low,
    high,
    summary: `between ${brief(least)} and ${brief(most)}`,
    grid: roundTicks(low, high).map((tick) => [
      across("grid", tick),
      svg("text", { x: LEFT - 6, y: y(tick), dy: 3, "text-anchor": "end" }, brief(tick)),
    ]),
    thresholds: near.map((line) => across("threshold", line)),
  };
}

export const timeLabels = (left, right) => [
  svg("text", { class: "time", x: LEFT, y: HEIGHT - 4 }, left),
  svg("text", { class: "time", x: RIGHT, y: HEIGHT - 4, "text-anchor": "end" }, right),
];
