// The page's parts, each a function of what the API said.

import { bar, chart } from "./chart.js";
import { html } from "./dom.js";
import { bounds, eventTime, groupName, groupValues, number, percent, visible } from "./format.js";
import { describe, heading, itemList, note, ranking, span, warning } from "./parts.js";

export const MINUTES = [1, 5, 15];
const PARTITIONS_SHOWN = 8;
const SILENT_SECONDS = 10;

const card = (title, ...body) => html("section", { class: "card" }, html("h2", {}, title), body);
const row = (...cells) => html("li", {}, html("div", { class: "row" }, cells));

const HOLDS = {
  events: "at its newest events",
  quiet: "no partition holds it",
  backlog: "backlog",
  open_transaction: "open transaction",
  repartitioning: "repartitioning",
  rebuilding: "rebuilding",
  no_worker: "no worker",
  no_checkpoint: "no checkpoint",
};

function holder({ topic, partition, reason }) {
  const why = HOLDS[reason] ?? reason;
  // On a busy topic a partition often has a few records left at a checkpoint.
  const usual = ["events", "quiet", "backlog"].includes(reason);
  const text = topic === null ? why : `held by ${topic} ${partition}: ${why}`;
  return html("dd", { class: usual ? "note holder" : "note holder warn" }, text);
}

export function header(status, rate, minutes) {
  const troubled = status.obstacles.length ? "bad" : status.warnings.length ? "warn" : "good";
  const state = { bad: "not ready", warn: "warnings", good: status.active ? "live" : "standby" };
  const figure = (name, value, remark) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, value), remark);
  const button = (each) =>
    html(
      "button",
      { "data-choice": "minutes", value: each, "aria-pressed": each === minutes },
      `${each} min`,
    );
  return html(
    "header",
    {},
    html("img", { src: "static/icon.svg", alt: "Streamgauge", width: 30, height: 30 }),
    html("h1", {}, status.pipeline),
    span(`pill ${troubled}`, state[troubled]),
    status.queries.length > 0 &&
      html("nav", { "aria-label": "Span of the queries' charts" }, MINUTES.map(button)),
    html(
      "dl",
      {},
      figure("records read", number(status.read)),
      figure("a second", number(rate === null ? null : Math.round(rate))),
      figure("event time", eventTime(status.as_of)),
      figure("watermark", eventTime(status.watermark.time), holder(status.watermark)),
    ),
  );
}

export function notices(status) {
  return html(
    "div",
    {},
    status.obstacles.map((text) => html("p", { class: "notice bad" }, visible(text))),
    status.warnings.map(warning),
    !status.partitions.length && html("p", { class: "notice" }, "No worker has reported yet."),
  );
}

function answerNote(snapshot) {
  if (snapshot.estimate === null) return "no value";
  if (!snapshot.items) return bounds(snapshot);
  // A list's own figure is its total, which may be exact while the list is wrong.
  const uncertain = snapshot.warnings.some(({ code }) => code === "uncertain_ranking");
  return uncertain ? "in all; list uncertain" : `in all; total ${bounds(snapshot)}`;
}

export function queryCard({ query, ranked, shown, points }, status, minutes) {
  const values = (one) => groupValues(one, query.by);
  const choice = (one, cells) => {
    const group = JSON.stringify(values(one));
    const pressed = group === JSON.stringify(values(shown));
    const sets = { "data-choice": `${query.name}.group`, value: group };
    return html("button", { class: "row", ...sets, "aria-pressed": pressed }, cells);
  };
  const general = new Set(status.warnings.map(({ message }) => message));
  const more = shown && query.groups - ranked.length;
  return html(
    "section",
    { class: query.firing ? "card firing" : "card", "data-query": query.name },
    heading("h2", query),
    note(describe(query)),
    !shown && note(ranked ? "No events yet." : "No results yet."),
    shown && [
      html(
        "p",
        { class: "answer" },
        html("strong", {}, number(shown.estimate)),
        shown.group && span("name", groupName(values(shown))),
        span("note", answerNote(shown)),
      ),
      shown.warnings.filter(({ message }) => !general.has(message)).map(warning),
      chart(points, status.at, minutes, query.alert),
      shown.window_start && note(`The window starts at ${eventTime(shown.window_start)}.`),
      shown.fraction !== undefined && note(`Keeping ${percent(shown.fraction)} of the keys.`),
      shown.items && itemList(shown.items),
      shown.group && ranking(ranked, (one) => groupName(values(one)), choice),
      more > 0 && note(`and ${number(more)} more groups`),
    ],
  );
}

export function alertsCard({ firing, next, recent }, unjudged) {
  const entry = (alert) => {
    const [[side, line]] = Object.entries(alert.threshold);
    const crossing = `${alert.state === "firing" ? "" : "no longer "}${side} ${number(line)}`;
    const group = alert.group ? ` ${groupName(Object.values(alert.group))}` : "";
    return html(
      "li",
      { class: "alert" },
      span(alert.state === "firing" ? "pill bad" : "pill good", alert.state),
      span("name", `${alert.query}${group}: ${number(alert.estimate)}, ${crossing}`),
      span("note", `${eventTime(alert.as_of).slice(5, 16)} UTC`, eventTime(alert.as_of)),
    );
  };
  const resolved = recent.filter((alert) => alert.state === "resolved").slice(0, 4);
  return card(
    "Alerts",
    unjudged && note("This is a standby. Only the active publisher knows the alerts of tables."),
    !firing.length && !unjudged && note("Nothing is firing."),
    html("ol", {}, [...firing, ...resolved].map(entry)),
    next && note("More are firing: see /v1/alerts."),
  );
}

export function filtersCard(filters) {
  const entry = (filter) => [
    row(
      span("name", `${filter.name} (${filter.kind})`),
      bar(filter.fill),
      span("figure", `${percent(filter.fill)} full`),
    ),
    html("li", { class: "note" }, `false positives: ${percent(filter.false_positive_rate)}`),
  ];
  return card("Filters", html("ol", {}, filters.map(entry)));
}

export function partitionsCard(partitions) {
  const silent = (one) => one.silence_seconds === null || one.silence_seconds > SILENT_SECONDS;
  const many = partitions.length > PARTITIONS_SHOWN;
  const worstFirst = (a, b) => silent(b) - silent(a) || b.lag - a.lag;
  const shown = many ? [...partitions].sort(worstFirst).slice(0, PARTITIONS_SHOWN) : partitions;
  const longest = Math.max(1000, ...shown.map((one) => one.lag));
  const entry = (one) =>
    row(
      span("name", `${one.topic} ${one.partition}`, `${number(one.read)} records read`),
      bar(one.lag / longest, 0, "lag"),
      silent(one) || one.open_transaction
        ? span("pill warn", silent(one) ? "silent" : "open transaction")
        : span("figure", number(one.lag)),
    );
  return card(
    "Partition lag",
    html("ol", {}, shown.map(entry)),
    many && note(`The ${PARTITIONS_SHOWN} furthest behind, of ${partitions.length}.`),
  );
}
