// A forecast of the live state, beside the same devices with base stations alone.

import { counted, h, life, link, percent, row, say, tenths, whole } from "./dom.js";
import { addPanel, fields, folded, labelled, numberInput } from "./forms.js";
import { Jobs } from "./jobs.js";

const HOUR_S = 3600;
// Each field of the scenario has its label, its default in the label's unit, and that unit in the API's.
const SCENARIO = {
  days: ["Days", 365, 1],
  shadowing_db: ["Fading (dB)", 2, 1],
  reclaims_per_day: ["Reclaims a day", 0.1, 1],
  reclaim_s: ["Each lasts (h)", 4, HOUR_S],
  failures_per_year: ["Failures a router-year", 0.1, 1],
  repair_s: ["Repair takes (h)", 48, HOUR_S],
};

export class Forecast {
  constructor() {
    const inputs = Object.entries(SCENARIO).map(([name, [text, defaultValue]]) =>
      labelled(text, numberInput(name, { defaultValue, min: 0, required: true })),
    );
    const about = say("faint", "These rates are assumptions, so enter your own. A year can take minutes to run.");
    Object.assign(
      this,
      addPanel("forecast", "Forecast", "Run the forecast", () => this.#run(), about, fields(...inputs)),
    );
    this.jobs = new Jobs("/v1/forecasts", this.outcome);
  }

  update(live) {
    this.jobs.update(live);
  }

  #run() {
    const scenario = Object.fromEntries(
      Object.entries(SCENARIO).map(([name, [, , unit]]) => [name, this.form.elements[name].valueAsNumber * unit]),
    );
    this.jobs.run(
      ({ state }) => ({ scenario, state }),
      (job) => describe(job.forecast),
    );
  }
}

function shareOf(kind) {
  return ({ readings }) => {
    const share = readings[kind] / (readings.sent || 1);
    return share === 0 ? "none" : share < 0.0001 ? "< 0.01%" : percent(share, share < 0.1 ? 2 : 0);
  };
}

const FIGURES = {
  "Battery changes a year": (outcome) => tenths(outcome.battery_changes_per_year),
  "Shortest battery life": ({ first_battery_days: days }) => (days >= 0 ? life(days) : "unknown"),
  "Never served": (outcome) => whole(outcome.never_served),
  "Readings late": shareOf("late"),
  "Readings lost": shareOf("lost"),
  "New orders": (outcome) => whole(outcome.orders),
};

function describe(forecast) {
  const { scenario, reclaims, failures, base_stations_alone: alone, first_to_run_out: first } = forecast;
  const events = `${counted(reclaims, "reclaim")} and ${counted(failures, "router failure")}`;
  const rule = forecast.default_rule;
  const columns = Object.entries({
    [rule ? "The plan" : "With the mesh"]: forecast,
    "ChirpStack's default rule": rule,
    "Base stations alone": alone,
  }).filter(([, outcome]) => outcome);
  const rows = Object.entries(FIGURES).map(([name, show]) =>
    row([name, ...columns.map(([, outcome]) => show(outcome))]),
  );
  return [
    say("", h("b", {}, counted(scenario.days, "day")), `, with ${events}.`),
    h("table", {}, row(["", ...columns.map(([name]) => name)], "th"), ...rows),
    !rule &&
      alone.never_served !== forecast.never_served &&
      say("faint", "Battery figures leave out devices that are never served, so the columns count different devices."),
    first && say("", "With the mesh, the first battery to run out is that of ", link("device", first), "."),
    ...forecast.warnings.map((warning) => say("warn", warning)),
    folded("What this assumes", forecast.assumptions),
  ];
}
