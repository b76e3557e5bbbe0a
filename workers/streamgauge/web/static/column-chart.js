// A table's column over its periods: a step for each row, inside the band of its bounds.

import { BOTTOM, FRAME, LEFT, RIGHT, TOP, WIDTH, timeLabels, valueAxis } from "./axis.js";
import { svg } from "./dom.js";

const NARROWEST_MARK = 3;

// A column's value in a row, with its bounds.
export function figureOf(row, { name, figure }) {
  const [lower, upper] = ["_lower", "_upper"].map((end) => row[figure === "bounded" ? name + end : name]);
  return { estimate: row[name], lower, upper };
}

// The periods that pass the test, in runs without a gap. Days and months differ in length.
function runs({ periods, step }, test) {
  const found = [];
  for (const period of periods.filter(test)) {
    if (period.start - found.at(-1)?.at(-1).end < step / 2) found.at(-1).push(period);
    else found.push([period]);
  }
  return found;
}

// How far along the axis of time a pointer is, from 0 to 1.
export function shareAt(chart, clientX) {
  const { left, width } = chart.getBoundingClientRect();
  return (((clientX - left) / width) * WIDTH - LEFT) / (RIGHT - LEFT);
}

export function columnChart(history, column, alert, shown) {
  const { periods, start, end, clock } = history;
  const values = periods.flatMap(({ row }) => Object.values(figureOf(row, column)));
  const numbers = values.filter(Number.isFinite);
  if (!numbers.length) return svg("svg", { ...FRAME, "aria-label": "no values" });

  const { y, low, high, summary, grid, thresholds } = valueAxis(numbers, alert);
  const x = (at) => LEFT + ((at - start) / (end - start)) * (RIGHT - LEFT);
  const trace = (run, side, missing) =>
    run.flatMap((period) => {
      const level = y(figureOf(period.row, column)[side] ?? missing);
      return [period.start, period.end].map((at) => `${x(at).toFixed(1)},${level}`);
    });
  const mark = (kind, top, bottom) => (run) => {
    const right = x(run.at(-1).end);
    const width = Math.max(right - x(run[0].start), NARROWEST_MARK);
    const [from, across] = [right - width, width].map((length) => length.toFixed(1));
    return svg("rect", { class: kind, x: from, y: top, width: across, height: bottom - top });
  };
  const line = (kind) => (run) => svg("polyline", { class: kind, points: trace(run, "estimate").join(" ") });
  const band = (run) =>
    svg("polygon", {
      class: "band",
      points: [...trace(run, "upper", high), ...trace(run, "lower", low).reverse()].join(" "),
    });
  const valued = ({ row }) => Number.isFinite(row[column.name]);
  const open = ({ row }) => !row.period_closed;
  const middle = x((shown.start + shown.end) / 2).toFixed(1);

  return svg(
    "svg",
    { ...FRAME, "aria-label": `${summary} since ${clock(start)}` },
    runs(history, open).map(mark("open", TOP, BOTTOM)),
    grid,
    svg("line", { class: "shown", x1: middle, x2: middle, y1: TOP, y2: BOTTOM }),
    column.figure === "bounded" && runs(history, valued).map(band),
    runs(history, (period) => valued(period) && !open(period)).map(line("estimate")),
    runs(history, (period) => valued(period) && open(period)).map(line("estimate unfinished")),
    thresholds,
    runs(history, ({ row }) => row.row_warnings).map(mark("warned", BOTTOM + 1, BOTTOM + 4)),
    timeLabels(clock(start), clock(end)),
  );
}
