// Asks for each table's rows and groups, as the user has chosen them.

import { ask } from "./api.js";
import { chosen } from "./choices.js";
import { rangeNamed, rollUpFor, zoneClock } from "./periods.js";
import { Poll } from "./poll.js";

const GROUPS_LISTED = 500;
const LARGEST_PAGE = 1000;
const [ROWS_PAUSE_MS, GROUPS_PAUSE_MS] = [2000, 20_000];
const LEADING_FIELDS = 3;

const polls = new Map();
const pathOf = (table) => `tables/${encodeURIComponent(table.name)}`;

// A row with a `window` is drawn over its own period, which is the last of those that it covers.
function periodOf(row, table, rollUp) {
  const end = Date.parse(row.period_end);
  const start = table.window && !rollUp ? end - table.period_ms : Date.parse(row.period_start);
  return { row, start, end };
}

async function loadRows(table, range, group, now, signal) {
  const from = `${range.ms}ms`;
  const page = (parameters) => ask(pathOf(table), { from, ...parameters }, signal);
  // Where the table begins: a young one needs no roll-up, and a group may begin later.
  let begins = Infinity;
  if (group || rollUpFor(table, range.ms)) {
    const [oldest] = (await page({ limit: 1 })).rows;
    if (oldest) begins = periodOf(oldest, table, null).start;
  }
  const rollUp = rollUpFor(table, begins < now ? Math.min(range.ms, now - begins) : range.ms);
  const wanted = {
    limit: LARGEST_PAGE,
    ...(group ? { group } : table.by.length > 0 && { total: true }),
    ...(rollUp && { every: rollUp.name }),
  };
  let { rows, next } = await page(wanted);
  while (next && rows.length < 2 * LARGEST_PAGE) {
    const more = await page({ ...wanted, cursor: next });
    [rows, next] = [[...rows, ...more.rows], more.next];
  }
  const found = rows.map((row) => periodOf(row, table, rollUp));
  const step = rollUp?.ms ?? table.period_ms;
  const start = Math.min(begins, found[0]?.start ?? Infinity);
  // The range counts back from the newest event but for strays, which would squeeze the chart.
  const latest = start + range.ms + 2 * step;
  const periods = found.filter((period) => period.start <= latest);
  const closed = Math.min(Date.parse(table.closed_until) || -Infinity, latest);
  return {
    periods,
    start,
    end: Math.max(periods.at(-1)?.end, closed),
    step,
    rollUp,
    group,
    ahead: found.length - periods.length,
    clock: rows.length ? zoneClock(table.timezone, step, rows.at(-1)) : null,
  };
}

async function loadGroups(table, range, signal) {
  const wanted = { from: `${range.ms}ms`, every: "all", limit: GROUPS_LISTED };
  const { rows, next } = await ask(pathOf(table), wanted, signal);
  const fields = table.row_fields.slice(LEADING_FIELDS, LEADING_FIELDS + table.by.length);
  return { listed: rows.map((row) => fields.map((field) => row[field])), more: next !== null };
}

// What is known of the table now. Any request that is due starts, and calls `settled` at its end.
export function followTable(table, status, settled) {
  if (!polls.has(table.name)) {
    const [rows, groups] = [ROWS_PAUSE_MS, GROUPS_PAUSE_MS].map((ms) => new Poll(ms, settled));
    polls.set(table.name, { rows, groups });
  }
  const { rows, groups } = polls.get(table.name);
  const range = rangeNamed(table, chosen(`${table.name}.range`));
  const group = (table.by.length > 0 && chosen(`${table.name}.group`)) || null;
  const read = status.partitions.map((one) => one.read);
  if (read.some(Boolean)) {
    const question = [table.row_fields, table.every, table.window, table.timezone, range.name];
    const version = JSON.stringify([read, table.closed_until, table.horizon, Boolean(status.as_of)]);
    rows.follow(JSON.stringify([question, group]), version, (signal) =>
      loadRows(table, range, group, Date.parse(status.as_of) || Infinity, signal),
    );
    // After the rows, which would otherwise wait behind this roll-up.
    if (rows.outdated) groups.interrupt();
    else if (table.by.length) {
      groups.follow(JSON.stringify(question), version, (signal) => loadGroups(table, range, signal));
    }
  }
  return { table, range, group, rows, groups, started: read.some(Boolean) };
}
