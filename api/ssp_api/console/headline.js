// The figures at the top.

import { now } from "./api.js";
import { isBandBack } from "./channels.js";
import { ordersHeld } from "./delivery.js";
import { $, counted, duration, fill, gapText, h, link, percent, si, some, tenths, whole } from "./dom.js";
import { nextExpiry } from "./grants.js";
import { bridgeOrders, measuredDelivery, watchedOnly } from "./lorawan.js";
import { cause } from "./trend.js";

const age = (entry) => duration((now() - Date.parse(entry.created_at)) / 1000);

function band(status, summary) {
  if (status.band === "reclaimed") return ["reclaimed", "by its primary user", "bad"];
  if (status.band === "expired") return ["expired", "no band report in time", "bad"];
  const reclaimed = status.reclaimed_channels?.length;
  if (reclaimed) return [si(summary.usable_hz, "Hz"), `${counted(reclaimed, "channel")} reclaimed`, "warn"];
  const expired = status.expired_nodes?.length;
  if (expired && summary.usable_hz) return [si(summary.usable_hz, "Hz"), `${counted(expired, "grant")} expired`, "bad"];
  const notes = [`airtime ${percent(summary.airtime, summary.airtime < 0.1 ? 1 : 0)}`, nextExpiry(status)];
  if (summary.usable_hz) return [si(summary.usable_hz, "Hz"), notes.filter(Boolean).join(", ")];
  return ["none", status.band === "none" ? "base stations alone" : "no usable width yet", "warn"];
}

function lag({ lagging_nodes: lagging, applied_versions: applied }, allocation) {
  if (!Object.keys(applied).length) return null;
  if (lagging.length && now() - Date.parse(allocation.created_at) < 1500) return ["…", "nodes are switching"];
  return lagging.length ? [whole(lagging.length), some("node", lagging, 3), "warn"] : ["0", "all have applied it"];
}

function batteries({ batteries: mesh, batteries_with_base_stations_alone: alone, usable_hz: usableHz }) {
  if (!mesh?.devices) return {};
  const changes = ({ changes_a_year: count }) => tenths(count < 100 ? count : Math.round(count));
  const note =
    usableHz && alone?.devices === mesh.devices
      ? `${changes(alone)} with no mesh`
      : `for ${counted(mesh.devices, "device")}`;
  return { "Battery changes": [`${changes(mesh)} a year`, link("list-by", "Battery", note)] };
}

// The statuses that qualify the count of the served, each with its words in the list of devices.
const SHORTFALLS = {
  unserved: "unserved",
  broken: "cut off",
  aside: "set aside",
  unplanned: "not planned yet",
  waiting: "waiting",
  overdue: "overdue",
  stored: "stored",
  queued: "queued",
};

function served({ allocation: { summary }, scene }) {
  const byKind = Map.groupBy(
    [...scene.devices.values()].flatMap((device) => device.statuses),
    ({ kind }) => kind,
  );
  const counts = Object.entries(SHORTFALLS).map(([kind, words]) => [words, byKind.get(kind)?.length]);
  const links = counts
    .filter(([, count]) => count)
    .map(([name, count]) => link("list-status", name, `${whole(count)} ${name}`));
  if (!links.length) return [whole(summary.served), scene.devices.size ? "every device" : "there is no device"];
  const note = h("span", {}, ...links.flatMap((one, i) => (i ? [", ", one] : [one])));
  return [
    whole(summary.served),
    note,
    ["unserved", "broken", "aside"].some((kind) => byKind.has(kind)) ? "bad" : "warn",
  ];
}

export function showHeadline(view) {
  const { status, allocation } = view;
  const { summary } = allocation;
  const gain = summary.gain_over_base_stations;
  const alone = summary.served_by_base_stations_alone;
  const keepsOrders = status.delivery && allocation.version > 1;
  const cards = {
    Served: served(view),
    "With no mesh": summary.usable_hz && Number.isInteger(alone) && [whole(alone), "served by base stations alone"],
    Delivery: summary.delivery && [percent(summary.delivery, 1), "promised, by a statistical model"],
    ...measuredDelivery(view),
    ...ordersHeld(status),
    ...bridgeOrders(view),
    ...watchedOnly(view),
    ...batteries(summary),
    Efficiency: summary.served && [si(summary.efficiency_bits_per_j, "bit/J"), "mean of the served"],
    "Mesh gain": summary.usable_hz && gain && [`${whole(Number(gain.toPrecision(3)))}×`, "over no mesh"],
    "Proven gap": summary.served && [
      gapText(summary.gap),
      keepsOrders ? "with the cost of keeping orders" : "from the optimum",
    ],
    Band: isBandBack(view) ? ["back", "but not in this version", "warn"] : band(status, summary),
    [`Version ${allocation.version}`]: [`${age(allocation)} old`, cause(allocation)],
    "Lagging nodes": lag(status, allocation),
  };
  fill(
    $("headline"),
    ...Object.entries(cards)
      .filter(([, card]) => card)
      .map(([name, [figure, note, tone = ""]]) =>
        h(
          "div",
          {},
          h("dt", {}, name),
          h("dd", { className: `figure ${tone}` }, figure),
          h("dd", { className: "faint" }, note),
        ),
      ),
  );
}
