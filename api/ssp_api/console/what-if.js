// Solving a changed copy of the live state, beside the live allocation.

import { get, pause, post, remove } from "./api.js";
import { $, h, percent, row, si, whole } from "./dom.js";
import { gapText } from "./headline.js";
import { buildScene } from "./scene.js";

const form = $("what-if");
const field = (name) => form.elements[name];

export class WhatIf {
  #live = null;
  #turn = 0;

  constructor(maps) {
    this.maps = maps;
    form.onsubmit = (event) => {
      event.preventDefault();
      this.#solve().catch((error) => $("outcome").replaceChildren(h("p", { className: "bad" }, error.message)));
    };
    form.onreset = () => {
      this.#turn++;
      $("outcome").replaceChildren();
      maps.showOther(null);
      setTimeout(() => this.#showPlace());
    };
    field("router").onchange = field("fate").onchange = () => this.#showPlace();
  }

  get isPlacing() {
    return field("fate").value === "moved";
  }

  update(live) {
    this.#live = live;
    const routers = live.state.nodes.filter((node) => node.role === "router").map((node) => node.id);
    if (routers.join("\n") !== [...field("router").options].map((option) => option.value).join("\n")) {
      field("router").replaceChildren(...routers.map((id) => new Option(id, id)));
    }
    field("confidence").placeholder = live.state.band?.confidence ?? 0.9;
    field("router").disabled = field("fate").disabled = !routers.length;
    field("confidence").disabled = field("band").disabled = !live.state.band?.bandwidth;
  }

  place(point) {
    const position = this.#live.scene.toPosition(point);
    field("east").value = position.lon?.toFixed(6) ?? position.x_m.toFixed(0);
    field("north").value = position.lat?.toFixed(6) ?? position.y_m.toFixed(0);
  }

  #showPlace() {
    $("east").hidden = $("north").hidden = $("move-hint").hidden = !this.isPlacing;
    if (!this.isPlacing) return;
    const labels = this.#isGeographic ? ["Longitude", "Latitude"] : ["x (m)", "y (m)"];
    ["east", "north"].forEach((id, i) => ($(id).firstChild.textContent = labels[i]));
    this.place(this.#live.scene.nodes.get(field("router").value));
  }

  get #isGeographic() {
    return "lat" in this.#live.scene.toPosition({ x: 0, y: 0 });
  }

  #changedState() {
    const state = structuredClone(this.#live.state);
    const router = state.nodes.find((node) => node.id === field("router").value);
    const [east, north] = [field("east").valueAsNumber, field("north").valueAsNumber];
    if (field("fate").value === "down") router.up = false;
    if (this.isPlacing) move(state, router, this.#isGeographic ? { lon: east, lat: north } : { x_m: east, y_m: north });
    const law = state.band?.bandwidth;
    if (law && field("confidence").value) state.band.confidence = field("confidence").valueAsNumber;
    const factor = field("band").value ? field("band").valueAsNumber / 100 : 1;
    for (const name of Object.keys(law ?? {}).filter((name) => name.endsWith("hz"))) {
      law[name] = Array.isArray(law[name]) ? law[name].map((hz) => hz * factor) : law[name] * factor;
    }
    return state;
  }

  async #solve() {
    const [turn, live, state] = [++this.#turn, this.#live.allocation, this.#changedState()];
    const say = (text) => $("outcome").replaceChildren(h("p", { className: "faint" }, text));
    say("Sending…");
    let solve = await post("/v1/solves", { state, gap: 0.005 });
    while (turn === this.#turn && ["queued", "running"].includes(solve.status)) {
      say(solve.status === "queued" ? "Waiting for a worker…" : "Solving…");
      await pause(200);
      solve = await get(`/v1/solves/${solve.id}`);
    }
    await remove(`/v1/solves/${solve.id}`);
    if (turn !== this.#turn) return;
    if (solve.error) throw new Error(solve.error);
    this.maps.showOther(buildScene(state, solve.allocation));
    const warnings = solve.allocation.warnings.map((warning) => h("p", { className: "warn" }, warning));
    $("outcome").replaceChildren(comparison(live, solve.allocation), ...warnings);
  }
}

// A measured gain does not follow a position, so it is shifted by what the path-loss law says of the move.
function move(state, router, position) {
  const {
    path_loss_1km_db: atKm = 128.1,
    path_loss_slope_db: slope = 37.6,
    min_distance_m: least = 10,
  } = state.access ?? {};
  const metres = (a, b) =>
    a.lat === undefined
      ? Math.hypot(a.x_m - b.x_m, a.y_m - b.y_m)
      : 111_195 * Math.hypot(a.lat - b.lat, (a.lon - b.lon) * Math.cos((a.lat * Math.PI) / 180));
  const lossDb = (a, b) => atKm + slope * Math.log10(Math.max(metres(a, b), least) / 1000);
  for (const device of state.devices.filter((device) => device.gains_db && device.position)) {
    const measured = router.position && Object.hasOwn(device.gains_db, router.id);
    const shadowDb = measured ? device.gains_db[router.id] + lossDb(device.position, router.position) : 0;
    device.gains_db = { ...device.gains_db, [router.id]: Math.min(0, shadowDb - lossDb(device.position, position)) };
  }
  if (state.mesh?.links)
    state.mesh.links = state.mesh.links.filter((link) => link.from !== router.id && link.to !== router.id);
  router.position = position;
}

function comparison(live, other) {
  const sum = (list, name) => list.reduce((total, entry) => total + entry[name], 0);
  const figures = {
    Served: (a) => whole(a.devices.length),
    Efficiency: (a) => si(sum(a.devices, "efficiency_bits_per_j") / (a.devices.length || 1), "bit/J"),
    "Proven gap": (a) => gapText(a.objective.gap),
    Band: (a) => si(a.band.usable_hz, "Hz"),
    Airtime: (a) => percent(sum(a.schedule, "share"), 1),
  };
  // For `fair`, the change in the geometric mean of efficiency.
  const meanLog = (a) =>
    a.devices.reduce((total, device) => total + Math.log(device.efficiency_bits_per_j), 0) / a.devices.length;
  const level = (a) => (a.objective.kind === "fair" ? Math.exp(meanLog(a)) || 0 : a.objective.value);
  const change = level(live) ? level(other) / level(live) - 1 : 0;
  const nodeOf = new Map(live.devices.map((device) => [device.id, device.node]));
  const moved = other.devices.filter((device) => nodeOf.has(device.id) && nodeOf.get(device.id) !== device.node);
  return h(
    "table",
    {},
    row(["", `Live, version ${live.version}`, "What if"], "th"),
    ...Object.entries(figures).map(([name, show]) => row([name, show(live), show(other)])),
    row(["Objective", "", `${change < 0 ? "−" : "+"}${percent(Math.abs(change), 2)}`]),
    row(["Handovers", "", whole(moved.length)]),
  );
}
