// What the failure of each router would cost: as a list, and under the explanation of the selected router.

import { $, counted, fill, h, link, onLink, row, say, some, tenths, whole } from "./dom.js";
import { addPanel, folded } from "./forms.js";
import { Jobs } from "./jobs.js";

export class Failures {
  #live = null;
  #picked = null;
  // The failures, once the network has been assessed.
  #found = null;
  #cost = h("div", { id: "failure-cost" });

  constructor() {
    const about = say("faint", "Plans the network again without each router in turn. Nothing is published.");
    Object.assign(
      this,
      addPanel("failures", "Cost of a failure", "Assess", () => this.#assess(), about),
    );
    this.jobs = new Jobs("/v1/assessments", this.outcome, (isKept) => isKept || this.#keep(null));
    $("why").after(this.#cost);
    onLink("assess", () => {
      this.card.open = true;
      this.#assess();
      this.card.scrollIntoView({ block: "nearest" });
    });
  }

  update(live) {
    this.#live = live;
    this.jobs.update(live);
    this.#showSelected();
  }

  // `picked` is {kind, id}, or null.
  select(picked) {
    this.#picked = picked;
    this.#showSelected();
  }

  #keep(found) {
    this.#found = found;
    this.#showSelected();
  }

  #assess() {
    this.jobs.run(
      ({ state }) => ({ state }),
      ({ assessment }) => {
        this.#keep(assessment.failures);
        return list(assessment);
      },
    );
  }

  #showSelected() {
    const { age } = this.jobs;
    const node = this.#picked?.kind === "node" && this.#live?.scene.nodes.get(this.#picked.id);
    if (node?.role !== "router" || !node.up) return fill(this.#cost);
    const failure = this.#found?.find((one) => one.node === node.id);
    if (!failure) return fill(this.#cost, say("", link("assess", "", "What would its failure cost?")));
    fill(this.#cost, ...describe(failure), age !== "" && say("faint", age, " ", link("assess", "", "Assess again")));
  }
}

const signed = (number) => (Math.abs(number) < 0.005 ? "0" : `${number > 0 ? "+" : "−"}${tenths(Math.abs(number))}`);

// The API sorts the failures, with the worst first.
function list({ baseline, failures, assumptions, warnings }) {
  if (!failures.length) return [say("", "No router is up, so none can fail.")];
  const hasBatteries = baseline.battery_changes_per_year > 0;
  const rows = failures.map(({ node, stranded, extra_battery_changes_per_year: extra, basis }) =>
    row([
      link("node", node),
      h("span", { className: stranded.length ? "bad" : "" }, basis === "estimate" && "≥ ", whole(stranded.length)),
      hasBatteries ? signed(extra) : "",
    ]),
  );
  const head = row(["If this fails", "Devices lost", hasBatteries ? "Battery changes a year" : ""], "th");
  return [
    h("div", { className: "scroll tall" }, h("table", {}, head, ...rows)),
    failures.some(({ basis }) => basis === "estimate") && say("warn", "≥ marks an estimate that ignores capacity."),
    folded("Assumptions and warnings", [...assumptions, ...warnings]),
  ];
}

function describe({ stranded, cut_off: cutOff, extra_battery_changes_per_year: extra, basis }) {
  const lead = h("b", {}, "If it fails: ");
  return [
    stranded.length
      ? say("bad", lead, `${counted(stranded.length, "device")} would lose service: `, some("device", stranded, 5))
      : say("", lead, "no device would lose service."),
    cutOff.length > 0 && say("", "Routers that would be cut off: ", some("node", cutOff, 5)),
    signed(extra) !== "0" && say("", `Battery changes a year, for the devices still served: ${signed(extra)}.`),
    basis === "estimate" && say("faint", "This is an estimate that ignores capacity, so more devices may be lost."),
  ];
}
