// An estimate over time, inside the band of its bounds.

import { FRAME, LEFT, RIGHT, timeLabels, valueAxis } from "./axis.js";
import { svg } from "./dom.js";
import { wallTime } from "./format.js";

const SHORTEST_MS = 10_000;

// Runs of points that have an answer. Each run lasts until the gap that follows it, or until now.
function runs(points, now) {
  const found = [[]];
  for (const point of [...points, { at: now, estimate: null }]) {
    const run = found.at(-1);
    if (point.estimate !== null) run.push(point);
    else if (run.length) {
      run.push({ ...run.at(-1), at: point.at });
      found.push([]);
    }
  }
  return found.filter((run) => run.length);
}

// The points from `start` on, led by the answer that held then.
function since(points, start) {
  const held = points.findLast((point) => point.at <= start);
  return [...(held ? [{ ...held, at: start }] : []), ...points.filter((point) => point.at > start)];
}

export function chart(history, askedAt, minutes, alert) {
  const now = Math.max(askedAt, history.at(-1)?.at ?? 0);
  const points = since(history, now - minutes * 60_000);
  const values = points.flatMap((p) => [p.estimate, p.lower, p.upper]).filter((v) => v !== null);
  if (!values.length) return svg("svg", { ...FRAME, "aria-label": "no answers yet" });

  const { y, low, high, summary, grid, thresholds } = valueAxis(values, alert);
  const start = Math.min(points[0].at, now - SHORTEST_MS);
  const x = (at) => (LEFT + ((at - start) / (now - start)) * (RIGHT - LEFT)).toFixed(1);
  // An answer holds until the next. Only neighbours in time are joined by a slope.
  const trace = (run, side, missing) =>
    run.flatMap((point, index) => {
      const held = run[index + 1]?.at - 2000;
      const level = y(point[side] ?? missing);
      return (held > point.at ? [point.at, held] : [point.at]).map((at) => `${x(at)},${level}`);
    });

  return svg(
    "svg",
    { ...FRAME, "aria-label": `${summary} since ${wallTime(start)}` },
    grid,
    runs(points, now).map((run) => [
      svg("polygon", {
        class: "band",
        points: [...trace(run, "upper", high), ...trace(run, "lower", low).reverse()].join(" "),
      }),
      svg("polyline", { class: "estimate", points: trace(run, "estimate").join(" ") }),
    ]),
    thresholds,
    timeLabels(wallTime(start), wallTime(now)),
  );
}

// A bar from 0 to `share`, and a paler one on to `upper`.
export function bar(share, upper = share, kind = "") {
  const width = (part) => `${(100 * Math.min(Math.max(part || 0, 0), 1)).toFixed(1)}%`;
  return svg(
    "svg",
    { class: `bar ${kind}`, "aria-hidden": "true" },
    svg("rect", { class: "reach", width: width(upper), height: "100%" }),
    svg("rect", { width: width(share), height: "100%" }),
  );
}
