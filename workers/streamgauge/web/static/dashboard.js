// Asks the API about once a second, and draws what it says.

import { ask } from "./api.js";
import { MINUTES, alertsCard, filtersCard, header, notices, partitionsCard, queryCard } from "./cards.js";
import { choose, chosen } from "./choices.js";
import { shareAt } from "./column-chart.js";
import { html, patch } from "./dom.js";
import { groupValues } from "./format.js";
import { followTable } from "./rows.js";
import { tableSection } from "./table.js";

const GROUPS_SHOWN = 6;
const MOST_POINTS = 900;
const [page, login, token, trouble] = ["page", "login", "token", "trouble"].map((id) =>
  document.getElementById(id),
);

const watched = new Map();
const readings = [];
let latest = null;
let pointed = {};
let frame = 0;
let woken = false;
let endPause = () => {};

function wake() {
  woken = true;
  endPause();
}

// The publisher remembers only its largest groups. For another, the chart starts when it is chosen.
function ownPoints(name, group, { estimate, lower, upper }, at) {
  if (watched.get(name)?.group !== group) watched.set(name, { group, points: [] });
  const { points } = watched.get(name);
  if (points.push({ at, estimate, lower, upper }) > MOST_POINTS) points.shift();
  return points;
}

// A group that the publisher cannot read, such as one from an old link, is chosen no longer.
async function chosenSnapshot(path, choice) {
  if (!chosen(choice)) return null;
  try {
    return (await ask(path, { group: chosen(choice) })).snapshots[0];
  } catch (error) {
    if (![400, 414].includes(error.status)) throw error;
    choose(choice, null);
    return null;
  }
}

// While the publisher has no results, the page still shows its status, which says why.
function nullIfUnavailable(error) {
  if (error.status !== 503) throw error;
  return null;
}

async function askAbout(query, at) {
  const path = `queries/${encodeURIComponent(query.name)}`;
  const ranked = (await ask(path, { limit: GROUPS_SHOWN }).catch(nullIfUnavailable))?.snapshots;
  if (!ranked) return { query };
  const shown = (await chosenSnapshot(path, `${query.name}.group`)) ?? ranked[0];
  if (!shown) return { query, ranked };
  const group = shown.group ? JSON.stringify(groupValues(shown, query.by)) : "";
  // A group's name can be too long for a URL.
  const history = await ask(`${path}/history`, group ? { group } : {}).catch(() => null);
  const points = history?.points.length ? history.points : ownPoints(query.name, group, shown, at);
  return { query, ranked, shown, points };
}

function rate({ at, read }) {
  if (read < readings.at(-1)?.read) readings.length = 0;
  if (readings.push({ at, read }) > 6) readings.shift();
  return at > readings[0].at ? ((read - readings[0].read) * 1000) / (at - readings[0].at) : null;
}

async function refresh() {
  const status = await ask("status");
  const alerts = await ask("alerts", { limit: 8 }).catch(nullIfUnavailable);
  const answers = await Promise.all(status.queries.map((query) => askAbout(query, status.at)));
  // Cards with lists are taller, and look best side by side.
  const lists = ({ query, shown }) => Boolean(shown?.items) + (query.by.length > 0);
  answers.sort((a, b) => lists(a) - lists(b));
  latest = { status, alerts, answers, perSecond: rate(status) };
  draw();
}

function draw() {
  if (!latest) return;
  const { status, alerts, answers, perSecond } = latest;
  const minutes = MINUTES.find((each) => each === Number(chosen("minutes"))) ?? MINUTES[0];
  const alerting = (one) => Object.keys(one.alert).length > 0 || one.firing > 0;
  const columns = status.tables.flatMap((table) => table.columns).filter(alerting);
  const share = (table) => (pointed.table === table.name ? pointed.share : undefined);
  const section = (table) => tableSection(followTable(table, status, draw), share(table));
  document.title = `${alerts?.firing.length ? "● " : ""}${status.pipeline} · Streamgauge`;
  patch(page, [
    header(status, perSecond, minutes),
    notices(status),
    html(
      "main",
      {},
      html("div", { class: "queries" }, answers.map((answer) => queryCard(answer, status, minutes))),
      status.tables.map(section),
    ),
    html(
      "aside",
      {},
      alerts &&
        (columns.length > 0 || status.queries.some(alerting)) &&
        alertsCard(alerts, columns.some(({ firing }) => firing === null)),
      status.filters.length > 0 && filtersCard(status.filters),
      partitionsCard(status.partitions),
    ),
  ]);
}

function showChoices() {
  draw();
  wake();
}

function chooseBy(control) {
  if (!control) return;
  choose(control.dataset.choice, control.value);
  showChoices();
}

function point({ target, clientX }) {
  const chart = target.closest(".table .chart");
  if (!chart && !pointed.table) return;
  const table = chart?.closest(".table").dataset.table;
  pointed = chart ? { table, share: shareAt(chart, clientX) } : {};
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(draw);
}

page.addEventListener("click", ({ target }) => chooseBy(target.closest("button")));
page.addEventListener("change", ({ target }) => chooseBy(target));
for (const type of ["pointermove", "pointerdown"]) document.addEventListener(type, point);
window.addEventListener("hashchange", showChoices);

login.addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", token.value.replace(/[^ -~]/g, "").trim());
  login.reset();
  wake();
});

document.addEventListener("visibilitychange", wake);

for (;;) {
  const started = performance.now();
  let failure = null;
  woken = false;
  if (!document.hidden) await refresh().catch((error) => (failure = error));
  const locked = failure?.status === 401;
  login.hidden = !locked;
  trouble.hidden = !failure || (locked && !sessionStorage.getItem("token"));
  trouble.textContent = locked ? "That token was refused." : `No answer from the publisher: ${failure?.message}`;
  page.classList.toggle("stale", Boolean(failure));
  // A publisher with many groups is asked less often.
  const pause = Math.min(Math.max(1000, 3 * (performance.now() - started)), 10_000);
  await new Promise((resolve) => {
    endPause = resolve;
    if (woken) resolve();
    else if (!locked) setTimeout(resolve, pause);
  });
}
