// Keeps the page in step with one network.

import * as api from "./api.js";
import { $ } from "./dom.js";
import { showHeadline, showNotices, showTrend } from "./headline.js";
import { Maps } from "./map.js";
import { buildScene } from "./scene.js";
import { showGrid, showSchedule } from "./timetables.js";
import { WhatIf } from "./what-if.js";
import { showWhy } from "./why.js";

const main = document.querySelector("main");
const maps = new Maps((device, place) => (whatIf.isPlacing ? whatIf.place(place) : select(device)));
const whatIf = new WhatIf(maps);

// The network on show: {name, path, stop, status, state, allocation, history, scene}.
let live = null;

function showConnection(text, tone) {
  Object.assign($("connection"), { textContent: text, className: `pill ${tone}` });
  main.classList.toggle("stale", tone === "bad");
}

function select(id) {
  maps.mark({ selected: id });
  $("device").value = id ?? "";
  showWhy(live.path, id);
}

function render() {
  if (!live?.status) return;
  showNotices(live.status, live.allocation);
  main.hidden = !live.allocation;
  if (live.allocation) showHeadline(live.status, live.allocation);
}

function renderCharts() {
  if (!live?.allocation) return;
  showGrid(live.allocation, live.scene, maps, select);
  showTrend(live.history);
}

// Events that come during a load make one more load, however many they are.
async function reload(network) {
  network.wanted = true;
  if (network.loading) return;
  network.loading = true;
  try {
    while (network.wanted && network === live) {
      network.wanted = false;
      const routes = ["", "/state", "/allocation", "/allocations"];
      const [status, state, allocation, { allocations }] = await Promise.all(
        routes.map((route) => api.get(network.path + route)),
      );
      if (network !== live) return;
      Object.assign(network, { status, state, allocation, history: allocations, scene: buildScene(state, allocation) });
      render();
      renderCharts();
      maps.show(network.scene);
      showSchedule(allocation, maps);
      whatIf.update(network);
      await showWhy(network.path, maps.marks.selected);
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
  main.hidden = true;
  $("notices").replaceChildren();
  $("device").value = "";
  $("what-if").reset();
  maps.mark({ selected: null });
  maps.fit();
}

async function listen(network) {
  network.stop = new AbortController();
  network.listening = true;
  await api
    .follow(
      network.path,
      network.stop.signal,
      () => showConnection("live", "good"),
      () => reload(network),
    )
    .catch(() => {});
  network.listening = false;
  if (network === live) showConnection("connection lost", "bad");
}

// Once a second: the list of networks, their status, and a stream for the chosen one.
async function look() {
  const { networks } = await api.get("/v1/networks");
  const names = networks.map((status) => status.network);
  const chosen = [location.hash.slice(1), live?.name, names[0]].find((name) => names.includes(name));
  if (chosen !== live?.name) open(chosen);
  if (names.join() !== [...$("network").options].map((option) => option.value).join()) {
    $("network").replaceChildren(...names.map((name) => new Option(name)));
  }
  if (document.activeElement !== $("network")) $("network").value = chosen;
  $("login").hidden = true;
  $("network").hidden = $("add").hidden = !live;
  $("welcome").hidden = Boolean(live) && !$("add").classList.contains("open");
  if (!live) return showConnection("no network yet", "faint");
  live.status = networks.find((status) => status.network === chosen);
  render();
  if (!live.listening) listen(live);
}

async function refresh() {
  try {
    await look();
  } catch (error) {
    if (error.status !== 401) return showConnection("connection lost", "bad");
    open(undefined);
    showConnection("signed out", "warn");
    $("login").hidden = false;
    $("welcome").hidden = true;
    $("login-error").textContent = api.hasToken() ? "That token is not valid." : "";
  }
}

async function create(state) {
  const name = $("new-name").value.trim();
  try {
    if ([...$("network").options].some((option) => option.value === name))
      throw new Error(`${name} exists. Choose another name.`);
    await api.post(`/v1/networks/${encodeURIComponent(name || " ")}/state`, await state);
    $("add").classList.remove("open");
    $("welcome-error").textContent = "";
    location.hash = name;
    refresh();
  } catch (error) {
    $("welcome-error").textContent = error.message;
  }
  $("load-file").value = "";
}

function onSubmit(id, action) {
  $(id).onsubmit = (event) => {
    event.preventDefault();
    action();
  };
}

onSubmit("login", () => {
  api.setToken($("token").value.trim());
  refresh();
});
onSubmit("find", () => select($("device").value || null));
$("device").oninput = () => {
  const typed = $("device").value.toLowerCase();
  const matches = [...live.scene.devices.values()].filter((device) => device.id.toLowerCase().includes(typed));
  const unservedFirst = matches.sort((a, b) => Boolean(a.orders) - Boolean(b.orders)).slice(0, 20);
  $("device-ids").replaceChildren(
    ...unservedFirst.map((device) => new Option(device.orders ? "" : "unserved", device.id)),
  );
};
$("network").onchange = () => (location.hash = $("network").value);
$("add").onclick = () => ($("welcome").hidden = !$("add").classList.toggle("open"));
$("load-example").onclick = () => create(api.get("/console/example.json"));
$("load-file").onchange = () => create($("load-file").files[0]);
addEventListener("hashchange", refresh);
addEventListener("resize", renderCharts);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", renderCharts);

for (;;) {
  if ($("login").hidden && !(document.hidden && live)) await refresh();
  await api.pause(1000);
}
