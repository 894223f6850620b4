// Recent versions: their causes and changes in words, and a chart of their efficiency.

import { $, counted, si, whole } from "./dom.js";

const CAUSES = {
  state: "new state",
  state_posted: "state posted",
  state_patched: "state edited",
  report: "reports",
  band_reclaimed: "band reclaimed",
  band_expired: "band expired",
  band_returned: "band returned",
  channel_reclaimed: "channel reclaimed",
  limit_lowered: "power limit lowered",
  channel_returned: "channel returned",
  grant_expired: "grant expired",
  grant_renewed: "grant renewed",
  grant_shortened: "grant shortened",
  switched_early: "switched early",
  gain_expired: "gain expired",
  node_down: "node down",
  node_silent: "node silent",
  node_up: "node up",
  device_silent: "device silent",
  storing_ended: "storing ended",
  block_freed: "block freed",
};
export const cause = (entry) => CAUSES[entry.cause] ?? entry.cause.replaceAll("_", " ");

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export function changed({ changes }) {
  const parts = [
    changes.joined && `${whole(changes.joined)} joined`,
    changes.dropped && `${whole(changes.dropped)} dropped`,
    changes.handovers && counted(changes.handovers, "handover"),
    changes.reblocked && counted(changes.reblocked, "new block"),
    changes.retuned && `${whole(changes.retuned)} retuned`,
    changes.rerouted && `${whole(changes.rerouted)} rerouted`,
  ];
  return parts.filter(Boolean).join(", ") || (changes.schedule_changed ? "the schedule alone" : "no new order");
}

// `history` is newest first.
export function showTrend(history) {
  $("trend").toggleAttribute("hidden", history.length < 2);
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
}
