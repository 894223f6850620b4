// Choosing where to build routers, from the live state's candidates or a grid.

import { file } from "./api.js";
import { $, counted, dbm, download, gapText, h, link, onLink, onSubmit, row, say, some, tenths, whole } from "./dom.js";
import { Jobs } from "./jobs.js";

const form = $("placement");
const field = (name) => form.elements[name];

function placeText({ lat, lon, x_m: x, y_m: y }) {
  return lat === undefined
    ? `x ${whole(Math.round(x))} m, y ${whole(Math.round(y))} m`
    : `${lat.toFixed(5)}, ${lon.toFixed(5)}`;
}

function showAim(aim) {
  const budget = field("budget");
  budget.disabled = aim === "all";
  budget.required = aim === "budget";
  budget.value = aim === "cost" ? "" : budget.value || budget.defaultValue;
  $("placement-costs").hidden = aim !== "cost";
}

function aimFields() {
  const aim = field("aim").value;
  if (aim === "all") return { serve_all: true };
  const names = aim === "cost" ? ["budget", "years", "visit_cost", "unserved_cost", "discount"] : ["budget"];
  const figure = (name) => field(name).valueAsNumber / (name === "discount" ? 100 : 1);
  return Object.fromEntries(names.filter((name) => field(name).value).map((name) => [name, figure(name)]));
}

const WAYS = { nothing: "Nothing", base_stations: "Base stations", routers: "Routers", mix: "Best mix" };

function sideBySide(alternatives) {
  const rows = alternatives.map(({ kind, chosen, served, total }) =>
    row([WAYS[kind], whole(chosen.length), whole(served), whole(Math.round(total))]),
  );
  return h("table", {}, row(["Build", "Sites", "Served", "Total cost"], "th"), ...rows);
}

function aboutSite({ id, role, position, devices, relays_for: relayed }, assumedDbm) {
  const limits = Object.entries(Object.hasOwn(assumedDbm, id) ? assumedDbm[id] : {});
  const assumed = limits.map(([channel, level]) => `channel ${channel} at ${dbm(level)}`).join(", ");
  return h(
    "li",
    {},
    h("b", {}, id),
    position && ` (${placeText(position)})`,
    role === "base_station" && ", a base station,",
    ` serves ${counted(devices, "device")}${relayed ? `, and relays for ${whole(relayed)}` : ""}.`,
    limits.length > 0 && h("div", { className: "warn" }, `Assumed: ${assumed}.`),
  );
}

export class Placement {
  #live = null;
  #built = null;
  #mark = null;

  constructor(maps) {
    this.maps = maps;
    const withdraw = () => this.#mark && maps.marks.plan === this.#mark && maps.mark({ plan: null });
    const jobs = (this.jobs = new Jobs("/v1/placements", $("sites"), withdraw));
    onSubmit("placement", () => {
      jobs.run(
        (view) => this.#request(view),
        (job, view, built) => this.#show(job.placement, view, built),
        (path) => file(`${path}/state`),
      );
    });
    form.onreset = () => {
      showAim("budget");
    };
    field("aim").onchange = () => showAim(field("aim").value);
    onLink("built", () => download(`${this.#live.name}-built.json`, this.#built));
  }

  update(live) {
    const count = live.state.nodes.filter((node) => node.role === "candidate").length;
    if (live.key !== this.#live?.key) form.parentElement.open = count > 0;
    this.#live = live;
    this.jobs.update(live);
    $("candidate-key").hidden = field("grid").required = !count;
    field("grid").placeholder = count ? "none" : "";
    $("candidates").textContent = count
      ? `The state has ${counted(count, "candidate site")}. A grid adds more.`
      : "The state has no candidate sites, so give a grid of them.";
  }

  #request({ state }) {
    return {
      ...aimFields(),
      ...(field("grid").value && { grid_m: field("grid").valueAsNumber }),
      state,
    };
  }

  #show(placement, { scene }, built) {
    const { sites, links, curve, served, cost, gap, unserved, unreachable, warnings } = placement;
    this.#built = built;
    const drawn = sites.map(({ id, position }) => ({
      ...(position ? scene.toPlane(position) : scene.nodes.get(id)),
      ...{ id, role: "chosen", up: true },
    }));
    this.#mark = { sites: drawn, links };
    this.maps.mark({ plan: this.#mark });
    const hasBatteries = curve.some((step) => step.battery_changes_a_year);
    const changes = (step) => step.compared_changes_a_year ?? step.battery_changes_a_year ?? 0;
    const same = curve[0].compared_devices ? `, of the same ${whole(curve[0].compared_devices)}` : "";
    const steps = curve.map((step) =>
      row([
        step.added.join(", ") || "nothing",
        tenths(step.cost),
        whole(step.served),
        hasBatteries ? tenths(changes(step)) : "",
      ]),
    );
    const lead = sites.length ? `Build ${counted(sites.length, "site")} for ${tenths(cost)}` : "Build nothing";
    return [
      say(
        "",
        h("b", {}, lead),
        `: ${whole(served)} of ${counted(served + unserved.length, "device")} served.`,
        !placement.costs && ` Proven gap ${gapText(gap)}.`,
      ),
      placement.why_none && say("", placement.why_none),
      placement.verdict && say("", placement.verdict),
      placement.verdict && sideBySide(placement.alternatives),
      sites.length > 0 && h("ol", {}, ...sites.map((site) => aboutSite(site, placement.assumed_power_dbm ?? {}))),
      unreachable.length > 0 && say("bad", "No site reaches ", some("device", unreachable)),
      h("table", {}, row(["Add", "Cost", "Served", hasBatteries ? `Battery changes a year${same}` : ""], "th"), ...steps),
      ...warnings.map((warning) => say("warn", warning)),
      sites.length > 0 && say("", link("built", "state", "Download the state as built")),
    ];
  }
}
