// The small parts that the cards of queries and of tables share.

import { bar } from "./chart.js";
import { html } from "./dom.js";
import { bounds, number, visible } from "./format.js";

export const span = (kind, text, title = text) => html("span", { class: kind, title }, text);
export const note = (text) => html("p", { class: "note" }, text);
export const warning = ({ code, message }) =>
  html("p", { class: "notice" }, html("code", {}, code), " ", visible(message));

// The name of a query or column, with its alert.
export function heading(tag, { name, alert, firing }, firingText = "firing") {
  const lines = Object.entries(alert).map(([side, line]) => `${side} ${number(line)}`);
  const state = `${firing ? firingText : "alert"}: ${lines.join(", ")}`;
  return html(tag, {}, name, lines.length > 0 && span(firing ? "pill bad" : "pill", state));
}

export function describe({ kind, fields, q, formula, by = [], window = null, half_life }) {
  return [
    formula ?? (fields.length ? `${kind} of ${fields.join(", ")}` : kind),
    q !== null && `q = ${q}`,
    by.length && `by ${by.join(", ")}`,
    window !== null && `last ${window}${typeof window === "number" ? " events" : ""}`,
    half_life && `half-life ${half_life}`,
  ]
    .filter(Boolean)
    .join(" · ");
}

export function ranking(entries, name, wrap = (_, cells) => html("div", { class: "row" }, cells)) {
  const size = (value) => Math.abs(value ?? 0);
  const longest = Math.max(...entries.map((one) => Math.max(size(one.upper), size(one.estimate))));
  const cells = (one) => [
    span("name", name(one)),
    bar(size(one.estimate) / longest, size(one.upper) / longest),
    span("figure", number(one.estimate), bounds(one)),
  ];
  return html("ol", {}, entries.map((one) => html("li", {}, wrap(one, cells(one)))));
}

export const itemList = (items) => ranking(items.slice(0, 10), (one) => visible(one.item));
