// Keeps the page in step with one network.

import { clearOldActionError, listenToActions, showActions } from "./actions.js";
import * as api from "./api.js";
import { Channels } from "./channels.js";
import { DeviceList } from "./devices.js";
import { $, fillOptions, onLink } from "./dom.js";
import { askForToken, listenToEntry, showEntry, showUnreachable } from "./entry.js";
import { drawing, noteReachable } from "./faults.js";
import { showHeadline } from "./headline.js";
import { Held } from "./held.js";
import { History } from "./history.js";
import { Maps } from "./map.js";
import { NodeList } from "./nodes.js";
import { showNotices } from "./notices.js";
import { showLegend } from "./paint.js";
import { Placement } from "./placement.js";
import { Panels } from "./panels.js";
import { showRights } from "./rights.js";
import { showJobs } from "./running.js";
import { listenToSearch } from "./search.js";
import { showGrid, showSchedule } from "./timetables.js";
import { showTrend } from "./trend.js";
import { readView, withStatus } from "./view.js";
import { WhatIf } from "./what-if.js";
import { retryWhy, showWhy } from "./why.js";

// Uplinks and passing deadlines change no status, so a view is read again at this age.
const OLD_VIEW_MS = 30_000;

const main = document.querySelector("main");
const maps = new Maps((picked, place) => {
  const placing = place && [panels.editor, whatIf].find((form) => form.isPlacing);
  return placing ? placing.place(place) : select(picked);
});
const panels = new Panels(maps);
const [whatIf, placement, channels, held] = [WhatIf, Placement, Channels, Held].map((Part) => new Part(maps));
const [deviceList, nodeList, past] = [new DeviceList(), new NodeList(), new History()];

// The open network: its name, path and newest status, and the state of its stream and its reads. No panel sees it.
let live = null;
// What the panels show, once that network has an allocation. See view.js.
let view = null;
// What the token may do.
let me = null;
// Raising `turn` discards any list of networks still being fetched. No list is fetched while `closed`.
let [turn, closed] = [0, false];

function showConnection(text, tone) {
  Object.assign($("connection"), { textContent: text, className: `pill ${tone}` });
  main.classList.toggle("stale", tone === "bad");
}

// `picked` is {kind, id}, or null.
function select(picked) {
  if (!view) return;
  maps.mark({ selected: picked });
  panels.failures.select(picked);
  $("search").value = picked?.id ?? "";
  if (view.scene.find(picked)) maps.reveal(view.scene.find(picked));
  showWhy(view, picked);
  past.showDevice(view, picked);
}

// A click on the map does not scroll, or the next one would miss.
function selectAndScroll(picked) {
  select(picked);
  $("find").scrollIntoView({ block: "nearest" });
}

// Not every change is published: a report, a plan that keeps the orders or a missed waking shows only in the status.
const progressOf = (status) =>
  JSON.stringify([status.version, status.revision, status.state_revision, status.delivery]);

function draw(parts) {
  for (const [name, part] of Object.entries(parts)) drawing(name, part);
}

// The parts that follow the status or the clock.
function render() {
  const shown = view ?? live;
  showActions(shown);
  main.hidden = !view;
  if (!shown?.status) return;
  draw({ "the notices": () => showNotices(shown), "the pause": () => held.show(shown) });
  if (!view) return;
  draw({
    "the headline": () => showHeadline(view),
    "the channels": () => channels.show(view),
    "the nodes": () => nodeList.show(view),
  });
  if (maps.marks.selected?.kind === "node") showWhy(view, maps.marks.selected);
}

function renderCharts() {
  if (!view) return;
  draw({
    "the slots": () => showGrid(view.allocation, view.scene, maps, selectAndScroll),
    "the trend": () => showTrend(view.history),
  });
}

function show(next) {
  if (view && next?.key !== view.key) clear();
  const isNew = next?.allocation.created_at !== view?.allocation.created_at;
  view = next;
  render();
  if (!view) return;
  renderCharts();
  maps.show(view.scene);
  draw({
    "the legend": () => showLegend(view.scene),
    "the schedule": () => isNew && showSchedule(view.allocation, maps),
    "the devices": () => deviceList.show(view),
    "the forms": () => [whatIf, panels, placement].forEach((form) => form.update(view)),
  });
  past.show(view, maps.marks.selected);
}

// Any number of events during a load cause just one more load.
async function reload(network) {
  network.wanted = true;
  if (network.loading) return;
  network.loading = true;
  while (network.wanted && network === live) {
    network.wanted = false;
    const started = Date.now();
    const next = await readView(network, view).catch((error) => error);
    if (network !== live) break;
    network.failure = next instanceof api.Refusal || next instanceof api.Unreachable ? next : null;
    drawing("the network", () => {
      if (next instanceof Error && !network.failure) throw next;
    });
    if (!(next instanceof Error)) show(next);
    const progress = next?.allocation ? progressOf(next.status) : null;
    network.loaded = { progress, restUntil: Date.now() + 2000 + (progress ? 10 * (Date.now() - started) : 0) };
    if (progress) await showWhy(view, maps.marks.selected);
  }
  network.loading = false;
}

// Takes away all that was shown or asked of a network.
function clear() {
  view = null;
  main.hidden = $("held").hidden = true;
  for (const id of ["notices", "switch", "why"]) $(id).replaceChildren();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  $("search").value = "";
  panels.reset();
  for (const id of ["what-if", "placement"]) $(id).reset();
  past.show(null, null);
  maps.mark({ selected: null, hovered: null });
  maps.showOther(null);
  maps.fit();
}

function open(name) {
  live?.stop.abort();
  live = name === undefined ? null : { name, path: `/v1/networks/${name}`, stop: new AbortController() };
  clear();
  showActions(null);
  if (live) $("network").value = name;
}

async function listen(network) {
  network.stop = new AbortController();
  network.listening = true;
  await api
    .follow(
      network.path,
      network.stop.signal,
      () => {
        network.isStreaming = true;
        showConnection("live", "good");
      },
      () => reload(network),
    )
    .catch(() => {});
  network.listening = network.isStreaming = false;
  if (network === live) showConnection("connection lost", "bad");
}

function nameInAddress() {
  try {
    return decodeURIComponent(location.hash.slice(1));
  } catch {
    return location.hash.slice(1);
  }
}

// Called once a second with every network's status. Opens the chosen network and its event stream.
function look(networks) {
  const [names, asked] = [networks.map((status) => status.network), nameInAddress()];
  const chosen = (asked ? [asked] : [live?.name, names[0]]).find((name) => names.includes(name));
  fillOptions(
    $("network"),
    names.map((name) => new Option(name)),
  );
  if (chosen !== live?.name) open(chosen);
  if (live && !asked) history.replaceState(null, "", `#${chosen}`);
  clearOldActionError();
  if ($("network").value !== (chosen ?? "")) $("network").value = chosen;
  showEntry(names, live ? "" : asked, me);
  if (!live) return showConnection(names.length ? "no such network" : "no network yet", "faint");
  live.status = networks.find((status) => status.network === chosen);
  view &&= withStatus(view, live.status);
  render();
  if (!live.listening) return listen(live);
  if (live.failure) showConnection(`out of date: ${live.failure.message}`, "bad");
  else if (live.isStreaming) showConnection("live", "good");
  if (!live.loaded || live.loading) return;
  if (view) retryWhy(view, maps.marks.selected);
  past.retry();
  const rested = Date.now() - live.loaded.restUntil;
  if (rested > (live.loaded.progress === progressOf(live.status) ? OLD_VIEW_MS : 0)) reload(live);
}

function signOut() {
  [turn, me] = [turn + 1, null];
  open(undefined);
  showRights(me);
  showConnection("signed out", "warn");
  askForToken();
}

async function refresh() {
  if (closed) return;
  const mine = ++turn;
  const answer = await Promise.all([api.poll("/v1/networks"), me ?? api.poll("/v1/me")]).catch((error) => error);
  if (mine !== turn) return;
  if (answer.status === 401) return signOut();
  if (answer instanceof Error) {
    // The controller may come back with other tokens.
    me = null;
    showUnreachable(answer);
    return showConnection("connection lost", "bad");
  }
  me = answer[1];
  noteReachable();
  draw({ "the token's rights": () => showRights(me), "the page": () => look(answer[0].networks) });
  if (me.operator && view) await showJobs();
}

async function whileClosed(deletion) {
  [turn, closed] = [turn + 1, true];
  open(undefined);
  await deletion().finally(() => (closed = false));
  history.replaceState(null, "", location.pathname);
}

listenToEntry(refresh, signOut);
listenToActions(() => view ?? live, refresh, whileClosed);
listenToSearch(() => view.scene, selectAndScroll);
for (const kind of ["node", "device"]) onLink(kind, (id) => selectAndScroll({ kind, id }));
onLink("go-to", (id) => {
  $(id).scrollIntoView({ block: "nearest" });
  $(id).focus();
});
$("network").onchange = () => (location.hash = $("network").value);
addEventListener("hashchange", () => {
  $("action-error").textContent = "";
  // At once, so that no action reaches a network that the address no longer names.
  if (nameInAddress() !== live?.name) open(undefined);
  $("network").value = nameInAddress();
  refresh();
});
addEventListener("resize", renderCharts);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", renderCharts);

for (;;) {
  if (($("login").hidden || api.hasToken()) && !(document.hidden && live)) await refresh();
  await api.pause(1000);
}
