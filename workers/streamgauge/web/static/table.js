// A table's part of the page: its choices, what its rows lack, and a card for each column.

import { columnChart, figureOf } from "./column-chart.js";
import { html } from "./dom.js";
import { bounds, groupName, number, visible } from "./format.js";
import { describe, heading, itemList, note, span, warning } from "./parts.js";
import { rangesOf } from "./periods.js";

const LONGEST_OPTION = 80;

const notice = (kind, text) => html("p", { class: `notice ${kind}` }, text);
const counted = (size, noun) => `${number(size)} ${noun}${size === 1 ? "" : "s"}`;

// A group that was typed need not be JSON.
function nameOf(group) {
  try {
    return groupName(JSON.parse(group));
  } catch {
    return visible(group);
  }
}

function groupChoice({ table, group, groups }) {
  const listed = (groups.answer?.listed ?? []).map((values) => JSON.stringify(values));
  const option = (value, text) =>
    html("option", { value, ...(value === (group ?? "") && { selected: "" }) }, text);
  const choice = { "data-choice": `${table.name}.group` };
  const example = table.by.length > 1 ? JSON.stringify(table.by) : table.by[0];
  return html(
    "div",
    { class: "groups" },
    html(
      "select",
      { ...choice, "aria-label": "Group" },
      option("", "all groups, merged"),
      [...new Set([...listed, ...(group ? [group] : [])])].map((one) =>
        option(one, nameOf(one).slice(0, LONGEST_OPTION)),
      ),
    ),
    (groups.answer?.more || groups.failure) &&
      html("input", { ...choice, "aria-label": "Another group", placeholder: `another ${example}` }),
  );
}

function titleBar(followed) {
  const { table, range } = followed;
  const settings = [
    `every ${table.every}`,
    table.window && `window ${table.window}`,
    table.by.length && `by ${table.by.join(", ")}`,
    `times in ${table.timezone}`,
  ];
  const button = ({ name }) =>
    html(
      "button",
      { "data-choice": `${table.name}.range`, value: name, "aria-pressed": name === range.name },
      name,
    );
  return html(
    "div",
    { class: "title" },
    html("h2", {}, table.name),
    note(settings.filter(Boolean).join(" · ")),
    html("nav", { "aria-label": "Range" }, rangesOf(table).map(button)),
    table.by.length > 0 && groupChoice(followed),
  );
}

function losses({ lost_events: lost, refused_events: refused }) {
  return [
    lost > 0 && notice("bad", `Lost: ${counted(lost, "event")} whose period had left keep.`),
    refused > 0 && notice("bad", `Refused: ${counted(refused, "event")} of groups past max_groups.`),
  ];
}

function rowWarnings({ periods }) {
  const codes = periods.flatMap(({ row }) => row.row_warnings.split(",").filter(Boolean));
  return [...new Set(codes)].map((code) => {
    const warned = codes.filter((one) => one === code).length;
    return warning({ code, message: `in ${number(warned)} of ${counted(periods.length, "row")}` });
  });
}

function caption(table, { periods, rollUp, ahead, clock }, { row, end }) {
  const [from, to] = [clock(Date.parse(row.period_start)), clock(end)];
  const until = to.length > 10 && from.slice(0, 10) === to.slice(0, 10) ? to.slice(11) : to;
  const state = row.period_closed ? "" : ", still open";
  const key = (kind, text) => html("span", { class: `key ${kind}` }, text);
  const ignored = table.window ? `, without the window of ${table.window}` : "";
  return html(
    "p",
    { class: "caption note" },
    html("span", {}, "Figures for ", html("span", { class: "period" }, `${from} to ${until}${state}`)),
    row.row_warnings && html("code", {}, row.row_warnings),
    rollUp && html("span", {}, `Merged into periods of ${rollUp.name}${ignored}.`),
    ahead > 0 && html("span", {}, `Not drawn: ${counted(ahead, "row")} dated far ahead.`),
    periods.some((one) => !one.row.period_closed) && key("open", "open"),
    periods.some((one) => one.row.row_warnings) && key("warned", "has a warning"),
  );
}

function columnCard(table, column, history, shown) {
  const figure = figureOf(shown.row, column);
  // An alert judges the table's own rows, so its line says nothing of merged ones.
  const judged = !history.rollUp && (history.group || !table.by.length);
  const list = () => (figure.estimate ? itemList(figure.estimate) : note("No values."));
  const chart = () => [
    html(
      "p",
      { class: "answer" },
      html("strong", {}, number(figure.estimate ?? null)),
      span("note", Number.isFinite(figure.estimate) ? bounds(figure) : "no value"),
    ),
    columnChart(history, column, judged ? column.alert : {}, shown),
  ];
  return html(
    "section",
    { class: column.firing ? "card firing" : "card", "data-column": column.name },
    // The groups that are firing need not be the one that is drawn.
    heading("h3", column, table.by.length ? `${counted(column.firing, "group")} firing` : "firing"),
    note(describe(column)),
    column.figure === "items" ? list() : chart(),
  );
}

// The one nearest to the pointer, or else the newest that is whole.
function shownPeriod({ periods, start, end }, share) {
  if (share === undefined) return periods.findLast(({ row }) => row.period_closed) ?? periods.at(-1);
  const distance = (one) => Math.abs((one.start + one.end) / 2 - start - share * (end - start));
  return periods.reduce((best, one) => (distance(one) < distance(best) ? one : best));
}

function charts({ table, rows, started }, share) {
  const history = rows.answer;
  if (!started) return note("No events yet.");
  if (!history) return !rows.failure && note("Reading the rows…");
  if (!history.periods.length) return note("No rows in this range.");
  const shown = shownPeriod(history, share);
  const isList = (column) => column.figure === "items";
  const columns = table.columns
    .filter(({ name }) => name in shown.row)
    .sort((a, b) => isList(a) - isList(b));
  return [
    rowWarnings(history),
    caption(table, history, shown),
    html("div", { class: "columns" }, columns.map((one) => columnCard(table, one, history, shown))),
  ];
}

// `share` is how far along the charts the pointer is, if it is on one.
export function tableSection(followed, share) {
  const { table, rows, started } = followed;
  const busy = started && rows.outdated;
  const cause = rows.failure && visible(rows.failure.message);
  return html(
    "section",
    { class: "table", "data-table": table.name },
    titleBar(followed),
    html("div", {}, losses(table)),
    html("div", {}, rows.failure && notice("bad", `The rows cannot be read: ${cause}`)),
    html("div", { class: busy || rows.failure ? "stale" : "", "aria-busy": busy }, charts(followed, share)),
  );
}
