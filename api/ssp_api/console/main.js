// Keeps the page in step with one network.

import { clearOldActionError, listenToActions, showActions } from "./actions.js";
import * as api from "./api.js";
import { Channels } from "./channels.js";
import { addStatuses, readUndelivered } from "./delivery.js";
import { DeviceList } from "./devices.js";
import { $, fillOptions, onLink } from "./dom.js";
import { askForToken, listenToEntry, showEntry } from "./entry.js";
import { showHeadline } from "./headline.js";
import { Held } from "./held.js";
import { History } from "./history.js";
import { Maps } from "./map.js";
import { showNotices } from "./notices.js";
import { showLegend } from "./paint.js";
import { Placement } from "./placement.js";
import { Panels } from "./panels.js";
import { buildScene } from "./scene.js";
import { listenToSearch } from "./search.js";
import { showGrid, showSchedule } from "./timetables.js";
import { showTrend } from "./trend.js";
import { WhatIf } from "./what-if.js";
import { retryWhy, showWhy } from "./why.js";

const main = document.querySelector("main");
const maps = new Maps((picked, place) => {
  const placing = place && [panels.editor, whatIf].find((form) => form.isPlacing);
  return placing ? placing.place(place) : select(picked);
});
const panels = new Panels(maps);
const [whatIf, placement, channels, held] = [WhatIf, Placement, Channels, Held].map((Part) => new Part(maps));
const deviceList = new DeviceList();
const past = new History();

// The displayed network: {name, path, stop, status, state, allocation, history, undelivered, scene}.
let live = null;
// Raising `turn` discards any list of networks still being fetched. No list is fetched while `closed`.
let [turn, closed] = [0, false];

function showConnection(text, tone) {
  Object.assign($("connection"), { textContent: text, className: `pill ${tone}` });
  main.classList.toggle("stale", tone === "bad");
}

// `picked` is {kind, id}, or null.
function select(picked) {
  maps.mark({ selected: picked });
  panels.failures.select(picked);
  $("search").value = picked?.id ?? "";
  if (live.scene.find(picked)) maps.reveal(live.scene.find(picked));
  $("find").scrollIntoView({ block: "nearest" });
  showWhy(live, picked);
  past.showDevice(live, picked);
}

// Not every change is published: a report, a plan that keeps the orders or a missed waking shows only in the status.
const progressOf = (status) => JSON.stringify([status.revision, status.state_revision, status.delivery]);

function render() {
  showActions(live);
  if (!live?.status) return;
  showNotices(live);
  held.show(live);
  main.hidden = !live.allocation;
  if (!live.allocation) return;
  showHeadline(live.status, live.allocation);
  channels.show(live);
  if (maps.marks.selected?.kind === "node") showWhy(live, maps.marks.selected);
}

function renderCharts() {
  if (!live?.allocation) return;
  showGrid(live.allocation, live.scene, maps, select);
  showTrend(live.history);
}

// Any number of events during a load cause just one more load.
async function reload(network) {
  network.wanted = true;
  if (network.loading) return;
  network.loading = true;
  try {
    while (network.wanted && network === live) {
      network.wanted = false;
      const started = Date.now();
      const routes = ["", "/state", "/allocation", "/allocations"];
      const [status, state, allocation, { allocations }] = await Promise.all(
        routes.map((route) => api.get(network.path + route)),
      );
      const undelivered = await readUndelivered(network.path, status);
      if (network !== live) return;
      const isNew = allocation.created_at !== network.allocation?.created_at;
      Object.assign(network, { status, state, allocation, history: allocations, scene: buildScene(state, allocation) });
      addStatuses(Object.assign(network, { undelivered }));
      render();
      renderCharts();
      maps.show(network.scene);
      showLegend(network.scene);
      if (isNew) showSchedule(allocation, maps);
      deviceList.show(network);
      whatIf.update(network);
      panels.update(network);
      placement.update(network);
      past.show(network, maps.marks.selected);
      await showWhy(network, maps.marks.selected);
      network.loaded = { progress: progressOf(status), restUntil: Date.now() + 2000 + 10 * (Date.now() - started) };
    }
  } catch {
    network.stop.abort();
  } finally {
    network.loading = false;
  }
}

function open(name) {
  live?.stop.abort();
  live = name === undefined ? null : { name, path: `/v1/networks/${name}`, stop: new AbortController() };
  main.hidden = $("held").hidden = true;
  for (const id of ["notices", "switch", "why"]) $(id).replaceChildren();
  $("search").value = "";
  panels.reset();
  for (const id of ["what-if", "placement"]) $(id).reset();
  showActions(live);
  past.show(null, null);
  maps.mark({ selected: null, hovered: null });
  maps.fit();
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
  if (chosen !== live?.name) open(chosen);
  if (live && !asked) history.replaceState(null, "", `#${chosen}`);
  clearOldActionError();
  fillOptions(
    $("network"),
    names.map((name) => new Option(name)),
  );
  if (document.activeElement !== $("network")) $("network").value = chosen;
  showEntry(names, live ? "" : asked);
  if (!live) return showConnection(names.length ? "no such network" : "no network yet", "faint");
  live.status = networks.find((status) => status.network === chosen);
  render();
  if (!live.listening) return listen(live);
  if (live.isStreaming) showConnection("live", "good");
  if (!live.loaded || live.loading) return;
  retryWhy(live, maps.marks.selected);
  past.retry();
  if (live.loaded.progress !== progressOf(live.status) && Date.now() > live.loaded.restUntil) reload(live);
}

function signOut() {
  turn++;
  open(undefined);
  showConnection("signed out", "warn");
  askForToken();
}

async function refresh() {
  if (closed) return;
  const mine = ++turn;
  const answer = await api.get("/v1/networks").catch((error) => error);
  if (mine !== turn) return;
  if (answer.networks) look(answer.networks);
  else if (answer.status === 401) signOut();
  else showConnection("connection lost", "bad");
}

async function whileClosed(deletion) {
  [turn, closed] = [turn + 1, true];
  open(undefined);
  await deletion().finally(() => (closed = false));
  history.replaceState(null, "", location.pathname);
}

listenToEntry(refresh, signOut);
listenToActions(() => live, refresh, whileClosed);
listenToSearch(() => live.scene, select);
for (const kind of ["node", "device"]) onLink(kind, (id) => select({ kind, id }));
$("network").onchange = () => (location.hash = $("network").value);
addEventListener("hashchange", () => {
  $("action-error").textContent = "";
  refresh();
});
addEventListener("resize", renderCharts);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", renderCharts);

for (;;) {
  if ($("login").hidden && !(document.hidden && live)) await refresh();
  await api.pause(1000);
}
