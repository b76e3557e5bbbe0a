// A table's times: the ranges to choose from, the periods to merge them into, and its zone's clock.

const DAY = 86_400_000;
const UNITS = { s: 1000, m: 60_000, h: 3_600_000, d: DAY, w: 7 * DAY, mo: 31 * DAY };
const LONGEST = 36_500 * DAY;
const MOST_POINTS = 400;

const spans = (names) =>
  names.split(" ").map((name) => ({ name, ms: parseInt(name) * UNITS[name.replace(/\d+/, "")] }));
const RANGES = spans("1m 15m 1h 6h 1d 7d 30d 365d");
const ROLL_UPS = spans("1s 5s 15s 30s 1m 2m 5m 10m 15m 30m 1h 2h 3h 6h 12h 1d 1w 1mo");

export function rangesOf({ period_ms, keep_ms }) {
  // `keep` counts back from the newest period that was sent, and open ones follow it.
  const all = { name: "all", ms: Math.min(keep_ms + 2 * period_ms, LONGEST) };
  return [...RANGES.filter(({ ms }) => ms >= 10 * period_ms && ms < keep_ms), all];
}

export function rangeNamed(table, name) {
  const ranges = rangesOf(table);
  const usual = ranges.find(({ ms }) => ms >= 60 * table.period_ms) ?? ranges.at(-1);
  return ranges.find((range) => range.name === name) ?? usual;
}

// The shortest `every` that leaves few enough points in this span. Null if the table's own does.
export function rollUpFor({ period_ms }, span) {
  if (span <= MOST_POINTS * period_ms || period_ms > DAY) return null;
  const possible = ROLL_UPS.filter(({ ms }) => ms % period_ms === 0);
  return possible.find(({ ms }) => span <= MOST_POINTS * ms) ?? possible.at(-1);
}

// Gives "2015-09-12 10:00" on the zone's clock, as finely as periods of this length need.
export function zoneClock(timeZone, periodMs, someRow) {
  const length = periodMs >= DAY ? 10 : periodMs % 60_000 ? 19 : 16;
  try {
    const options = { timeZone, dateStyle: "short", timeStyle: "medium" };
    const { format } = new Intl.DateTimeFormat("sv-SE", options);
    return (at) => format(at).slice(0, length);
  } catch {
    // Not every browser takes a fixed offset as a zone, or knows the newest names.
    const text = someRow.period_end;
    const offset = Date.parse(text.replace(/[+-]\d\d:\d\d$/, "Z")) - Date.parse(text);
    return (at) => new Date(at + offset).toISOString().replace("T", " ").slice(0, length);
  }
}
