// Polls the testbed, shows what it says, and sends the user's changes.

import { drawChart } from "./chart.js";
import { $, html, setClasses, setText } from "./dom.js";
import { isMesh } from "./layout.js";
import { NetworkMap } from "./map.js";
import { ScheduleTable } from "./schedule.js";
import { count, counted, eventDetails, headline, story } from "./words.js";

const PAUSE_MS = 500, PATIENCE_MS = 4000, STALE_SECONDS = 6, MOST_EVENTS = 300;
const CLOCK = new Intl.DateTimeFormat("en-GB", { hour: "2-digit", minute: "2-digit", second: "2-digit", fractionalSecondDigits: 3 });

let token = takeToken();
let network, map, table, label, state, messageTimer;
let events = [], nextEvent = 0, offline = false;
let wake = () => {};

// The token leaves the address bar, which an audience may be looking at.
function takeToken() {
  const given = new URLSearchParams(location.search).get("token");
  try {
    if (given) sessionStorage.setItem("token", given);
    history.replaceState(null, "", location.pathname);
    return sessionStorage.getItem("token");
  } catch {
    return given; // the browser stores nothing
  }
}

async function ask(name, options = { signal: AbortSignal.timeout(PATIENCE_MS) }) {
  const response = await fetch(`api/${name}`, options).catch(() => {
    throw new Error("it does not answer");
  });
  const answer = await response.json();
  if (response.status === 401) token = null;
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

function say(text) {
  setText($("message"), text);
  clearTimeout(messageTimer);
  messageTimer = setTimeout(() => setText($("message"), ""), 9000);
}

async function change(name, body) {
  if (!token || offline) return say($(offline ? "offline" : "view-only").textContent);
  try {
    const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
    const { notes = [], stopped } = await ask(name, { method: "POST", headers, body: JSON.stringify(body) });
    say(stopped ? `The traffic program sent ${count(stopped.sent)} packets and received ${count(stopped.delivered)} intact.` : notes.join(" "));
  } catch (error) {
    say(`Not done: ${error.message}`);
  }
  wake();
}

function setUp() {
  const { n, t, capacity, nodes } = network, labels = new Map(nodes.map((node) => [node.name, node.label]));
  label = (name) => labels.get(name) || name;
  setText($("setup"), `n = ${counted(n, "path")}, t = ${t} protecting, ${Math.round(100 * capacity)}% for data`);
  setClasses(document.querySelector("main"), { mesh: isMesh(network), many: n > 8 });
  table = new ScheduleTable(network, change);
  map = new NetworkMap(network, label, change);
  $("rate").value = Math.min(100, Math.ceil(640 / nodes.filter((node) => node.kind === "host").length));
  $("traffic").onsubmit = (event) => {
    event.preventDefault();
    change("traffic", { rate: state.traffic ? 0 : $("rate").valueAsNumber });
  };
  $("restore").onclick = () => change("restore", {});
}

function showEvents(news) {
  events = [...events, ...news].slice(-MOST_EVENTS);
  for (const event of news.slice(-MOST_EVENTS)) {
    const name = html("b", { class: event.event.split("_").at(-1) }, event.event);
    $("events").prepend(html("li", {}, html("time", {}, CLOCK.format(event.time * 1000)), name, html("span", {}, eventDetails(event, label))));
  }
  while ($("events").children.length > MOST_EVENTS) $("events").lastChild.remove();
}

function show(samples) {
  const { status, totals } = state, before = samples.at(-4) ?? samples[0];
  const recent = { sent: totals.sent - before.sent, lost: totals.lost - before.lost };
  const known = status.controller.running;
  setClasses($("verdict"), { warn: !known || status.margin === 0, bad: known && status.margin < 0 });
  setText($("margin"), !known ? "?" : status.margin < 0 ? "!" : status.margin);
  setText($("headline"), headline(status));
  setText($("story"), story(state, recent));
  for (const name of ["delivered", "decoded", "lost"]) setText($(name), count(totals[name]));
  setText($("dropped"), totals.dropped ? `and ${count(totals.dropped)} dropped unsent` : "never arrived");
  setClasses($("decoded").parentNode, { some: state.decoding.length });
  setClasses($("lost").parentNode, { some: totals.lost > 0 });
  setText($("toggle-traffic"), state.traffic ? "Stop traffic" : "Start traffic");
  if (state.traffic) $("rate").value = state.traffic;
  $("rate").readOnly = state.traffic > 0;
  table.update(state);
  map.update(state, recent.sent > 0);
  drawChart(samples, events);
}

async function refresh() {
  if (!network) {
    network = await ask("network");
    setUp();
  }
  const [latest, { history }] = await Promise.all([ask("state"), ask("history")]);
  if (latest.run !== network.run) return location.reload();
  if (latest.age > STALE_SECONDS) throw new Error(`it has been busy for ${Math.round(latest.age)} s`);
  state = latest;
  if (state.events > nextEvent) {
    const news = await ask(`events?after=${Math.max(nextEvent, state.events - MOST_EVENTS)}`);
    nextEvent = news.next;
    showEvents(news.events);
  }
  show(history);
}

for (;;) {
  try {
    await refresh();
    offline = false;
  } catch (error) {
    const since = state ? ` This is how it was at ${new Date(state.time * 1000).toLocaleTimeString("en-GB")}.` : "";
    setText($("offline"), `Lost the testbed: ${error.message}.${since} Still trying.`);
    offline = true;
  }
  $("offline").hidden = !offline;
  $("view-only").hidden = Boolean(token);
  setClasses(document.body, { offline, locked: offline || !token });
  for (const control of document.querySelectorAll("button, input")) control.disabled = offline || !token;
  await new Promise((resolve) => setTimeout((wake = resolve), PAUSE_MS));
}
