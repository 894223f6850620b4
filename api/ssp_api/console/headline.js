// The figures at the top, the notices, and the trend.

import { now } from "./api.js";
import { $, counted, duration, h, percent, row, si, whole } from "./dom.js";

const CAUSES = {
  state: "state posted",
  report: "reports",
  band_reclaimed: "band reclaimed",
  band_expired: "band expired",
  band_returned: "band returned",
  node_down: "node down",
  node_silent: "node silent",
  node_up: "node up",
  device_silent: "device silent",
};
const cause = (entry) => CAUSES[entry.cause] ?? entry.cause;
const age = (entry) => duration((now() - Date.parse(entry.created_at)) / 1000);

export const gapText = (gap) => (gap < 0.0001 ? "< 0.01%" : percent(gap, gap < 0.1 ? 2 : 0));

function band(status, summary) {
  if (summary.usable_hz)
    return [si(summary.usable_hz, "Hz"), `airtime ${percent(summary.airtime, summary.airtime < 0.1 ? 1 : 0)}`];
  if (status.band === "reclaimed") return ["reclaimed", "by its primary user", "bad"];
  if (status.band === "expired") return ["expired", "no band report in time", "bad"];
  return ["none", status.band === "none" ? "base stations alone" : "no usable width yet", "warn"];
}

function lag({ lagging_nodes: lagging, applied_versions: applied }, allocation) {
  if (!Object.keys(applied).length) return ["–", "no node reports yet"];
  if (lagging.length && now() - Date.parse(allocation.created_at) < 1500) return ["…", "nodes are switching"];
  return [
    whole(lagging.length),
    lagging.slice(0, 20).join(", ") || "all have applied it",
    lagging.length ? "warn" : "",
  ];
}

export function showHeadline(status, allocation) {
  const { summary } = allocation;
  const gain = summary.gain_over_base_stations;
  const cards = {
    Served: summary.unserved
      ? [whole(summary.served), `${whole(summary.unserved)} unserved`, "bad"]
      : [whole(summary.served), "every device"],
    Efficiency: [si(summary.efficiency_bits_per_j, "bit/J"), "mean of the served"],
    "Mesh gain": [gain ? `${whole(Number(gain.toPrecision(3)))}×` : "–", "over base stations alone"],
    "Proven gap": [gapText(summary.gap), "from the best possible"],
    Band: band(status, summary),
    Age: [age(allocation), `version ${allocation.version}, ${cause(allocation)}`],
    "Lagging nodes": lag(status, allocation),
  };
  $("headline").replaceChildren(
    ...Object.entries(cards).map(([name, [figure, note, tone = ""]]) =>
      h(
        "div",
        {},
        h("dt", {}, name),
        h("dd", { className: `figure ${tone}` }, figure),
        h("dd", { className: "faint", title: note }, note),
      ),
    ),
  );
}

export function showNotices(status, allocation) {
  const notices = [
    status.last_error && ["bad", `The last solve failed: ${status.last_error.message}`],
    status.paused && ["warn", "Publication is paused."],
    !allocation && status.pending && ["faint", "Waiting for the first allocation…"],
    ...(allocation?.warnings ?? []).map((warning) => ["warn", warning]),
  ];
  $("notices").replaceChildren(...notices.filter(Boolean).map(([className, text]) => h("li", { className }, text)));
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function changed({ changes }) {
  const parts = [
    changes.joined && `${whole(changes.joined)} joined`,
    changes.dropped && `${whole(changes.dropped)} dropped`,
    changes.handovers && counted(changes.handovers, "handover"),
    changes.reblocked && counted(changes.reblocked, "new block"),
    changes.retuned && `${whole(changes.retuned)} retuned`,
  ];
  return parts.filter(Boolean).join(", ") || (changes.schedule_changed ? "schedule" : "no order");
}

// `history` is newest first.
export function showTrend(history) {
  const level = (entry) => entry.summary.efficiency_bits_per_j;
  const [most, width] = [Math.max(...history.map(level)) || 1, $("trend").clientWidth];
  const points = history.map((entry, i) => [
    width - 6 - (i * (width - 96)) / Math.max(history.length - 1, 1),
    76 - (68 * level(entry)) / most,
  ]);
  $("trend").replaceChildren(
    svg("text", { x: 0, y: 12 }, si(most, "bit/J")),
    svg("text", { x: 0, y: 80 }, "0"),
    svg("polyline", { points: points.join(" ") }),
    ...history.map((entry, i) => {
      const dot = {
        cx: points[i][0],
        cy: points[i][1],
        r: 3.5,
        class: ["report", "state"].includes(entry.cause) ? "" : "event",
      };
      return svg(
        "circle",
        dot,
        svg("title", {}, `Version ${entry.version}: ${cause(entry)}, ${si(level(entry), "bit/J")}`),
      );
    }),
  );
  $("versions").replaceChildren(
    row(["Version", "Cause", "Efficiency", "What changed"], "th"),
    ...history.map((entry) => row([entry.version, cause(entry), si(level(entry), "bit/J"), changed(entry)])),
  );
}
