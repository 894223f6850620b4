// Solving a changed copy of the live state, beside the live allocation.

import { comparison } from "./compare.js";
import { $, fillOptions, onSubmit, say } from "./dom.js";
import { Jobs } from "./jobs.js";
import { buildScene } from "./scene.js";

const TITLE = "What if";
const form = $("what-if");
const field = (name) => form.elements[name];

export class WhatIf {
  #live = null;

  constructor(maps) {
    this.maps = maps;
    this.jobs = new Jobs("/v1/solves", $("outcome"), () => maps.otherTitle?.startsWith(TITLE) && maps.showOther(null));
    onSubmit("what-if", () => this.#solve());
    form.onreset = () => {
      setTimeout(() => this.#showPlace());
    };
    field("router").onchange = field("fate").onchange = () => this.#showPlace();
  }

  get isPlacing() {
    return field("fate").value === "moved";
  }

  update(live) {
    if (live.key !== this.#live?.key) field("router").replaceChildren();
    this.#live = live;
    const routers = live.state.nodes.filter((node) => node.role === "router").map((node) => node.id);
    const channels = (live.state.band?.channels ?? []).map(({ id }) => new Option(id, id));
    fillOptions(
      field("router"),
      routers.map((id) => new Option(id, id)),
    );
    fillOptions(field("lost"), [new Option("none", ""), ...channels]);
    $("lost").hidden = !channels.length;
    $("width").hidden = channels.length > 0;
    field("confidence").placeholder = live.state.band?.confidence ?? 0.9;
    field("router").disabled = field("fate").disabled = !routers.length;
    field("band").disabled = !live.state.band?.bandwidth;
    field("confidence").disabled = field("band").disabled && !channels.length;
    if (field("lost").selectedIndex < 0) field("lost").value = "";
    this.jobs.update(live);
  }

  place(point) {
    const position = this.#live.scene.toPosition(point);
    field("east").value = position.lon?.toFixed(6) ?? position.x_m.toFixed(0);
    field("north").value = position.lat?.toFixed(6) ?? position.y_m.toFixed(0);
    this.jobs.check();
  }

  #showPlace() {
    $("east").hidden = $("north").hidden = $("move-hint").hidden = !this.isPlacing;
    if (!this.isPlacing) return;
    const labels = this.#isGeographic ? ["Longitude", "Latitude"] : ["x (m)", "y (m)"];
    ["east", "north"].forEach((id, i) => ($(id).firstChild.textContent = labels[i]));
    const router = this.#live.scene.nodes.get(field("router").value);
    if (router) this.place(router);
  }

  get #isGeographic() {
    return "lat" in this.#live.scene.toPosition({ x: 0, y: 0 });
  }

  #change(state) {
    const router = state.nodes.find((node) => node.id === field("router").value);
    const [east, north] = [field("east").valueAsNumber, field("north").valueAsNumber];
    if (field("fate").value && !router) throw new Error("Choose a router.");
    if (field("fate").value === "down") router.up = false;
    if (this.isPlacing) move(state, router, this.#isGeographic ? { lon: east, lat: north } : { x_m: east, y_m: north });
    const law = state.band?.bandwidth;
    const lost = state.band?.channels?.find(({ id }) => id === field("lost").value);
    if (lost) lost.reclaimed = true;
    if (state.band && field("confidence").value) state.band.confidence = field("confidence").valueAsNumber;
    const factor = field("band").value ? field("band").valueAsNumber / 100 : 1;
    for (const name of Object.keys(law ?? {}).filter((name) => name.endsWith("hz"))) {
      law[name] = Array.isArray(law[name]) ? law[name].map((hz) => hz * factor) : law[name] * factor;
    }
    return state;
  }

  // The question in words, or "" if it changes nothing.
  #question({ state, scene }) {
    const [router, fate, band, confidence] = ["router", "fate", "band", "confidence"].map((name) => field(name).value);
    const isDownAlready = fate === "down" && scene.nodes.get(router)?.up === false;
    const parts = [
      fate && !isDownAlready && `${router} is ${fate}`,
      field("lost").value && `channel ${field("lost").value} is lost`,
      !field("band").disabled && band && Number(band) !== 100 && `the band is ${band}% of today's`,
      confidence && Number(confidence) !== (state.band?.confidence ?? 0.9) && `confidence is ${confidence}`,
    ];
    return parts.filter(Boolean).join(", and ");
  }

  #solve() {
    let state;
    const question = this.#question(this.#live);
    const request = (view) => {
      if (!question) throw new Error("Nothing is changed yet. Choose a router's fate, a channel or a band.");
      return { state: (state = this.#change(structuredClone(view.state))), gap: 0.005 };
    };
    this.jobs.run(request, ({ allocation }, view) => {
      this.maps.showOther(buildScene(state, allocation), `${TITLE} ${question}, at version ${view.allocation.version}`);
      const held = view.status.holds_back && say("warn", "This includes the changes that the pause holds back.");
      const warnings = allocation.warnings.map((warning) => say("warn", warning));
      return [...comparison(view.allocation, allocation, TITLE), held, ...warnings];
    });
  }
}

// Measured and predicted gains override positions, so shift them by the change in path loss that the move causes.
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
  const antennaDb = ({ antenna_dbi = 0, feeder_loss_db = 0, azimuth_deg, beamwidth_deg = 65 }, a, b) => {
    const [east, north] =
      a.lat === undefined
        ? [b.x_m - a.x_m, b.y_m - a.y_m]
        : [(b.lon - a.lon) * Math.cos((a.lat * Math.PI) / 180), b.lat - a.lat];
    const isAimed = azimuth_deg !== undefined && beamwidth_deg < 360 && (east || north);
    const off = isAimed ? (((Math.atan2(east, north) * 180) / Math.PI - azimuth_deg + 900) % 360) - 180 : 0;
    return antenna_dbi - feeder_loss_db - Math.min(12 * (off / beamwidth_deg) ** 2, 25);
  };
  const own = (byNode) => (byNode && Object.hasOwn(byNode, router.id) ? byNode[router.id] : undefined);
  for (const device of state.devices.filter((one) => (one.gains_db || one.predicted_gains) && one.position)) {
    const lawDb = (at) =>
      antennaDb(router, at, device.position) + antennaDb(device, device.position, at) - lossDb(device.position, at);
    const moved = (gainDb) => {
      const isKnown = router.position && gainDb !== undefined;
      const overLawDb = isKnown ? gainDb - lawDb(router.position) : -(device.extra_loss_db ?? 0);
      return Math.max(-400, Math.min(0, overLawDb + lawDb(position)));
    };
    const [measured, predicted] = [own(device.gains_db), own(device.predicted_gains)];
    if (measured !== undefined || !device.predicted_gains) {
      device.gains_db = { ...device.gains_db, [router.id]: moved(measured) };
    } else {
      // A gain that was never predicted is no surer than the device's least sure prediction.
      const sigmaDb =
        predicted?.sigma_db ?? Math.max(0, ...Object.values(device.predicted_gains).map((one) => one.sigma_db));
      const gain = { gain_db: moved(predicted?.gain_db), sigma_db: sigmaDb };
      device.predicted_gains = { ...device.predicted_gains, [router.id]: gain };
    }
  }
  if (state.mesh?.links)
    state.mesh.links = state.mesh.links.filter((link) => link.from !== router.id && link.to !== router.id);
  router.position = position;
}
