// The figures at the top, and the notices.

import { now } from "./api.js";
import { $, counted, duration, fill, gapText, h, link, percent, si, some, tenths, whole } from "./dom.js";
import { cause } from "./trend.js";

const age = (entry) => duration((now() - Date.parse(entry.created_at)) / 1000);

function band(status, summary) {
  const reclaimed = status.reclaimed_channels?.length;
  if (reclaimed) return [si(summary.usable_hz, "Hz"), `${counted(reclaimed, "channel")} reclaimed`, "warn"];
  if (summary.usable_hz)
    return [si(summary.usable_hz, "Hz"), `airtime ${percent(summary.airtime, summary.airtime < 0.1 ? 1 : 0)}`];
  if (status.band === "reclaimed") return ["reclaimed", "by its primary user", "bad"];
  if (status.band === "expired") return ["expired", "no band report in time", "bad"];
  return ["none", status.band === "none" ? "base stations alone" : "no usable width yet", "warn"];
}

function lag({ lagging_nodes: lagging, applied_versions: applied }, allocation) {
  if (!Object.keys(applied).length) return ["–", "no node reports yet"];
  if (lagging.length && now() - Date.parse(allocation.created_at) < 1500) return ["…", "nodes are switching"];
  return lagging.length ? [whole(lagging.length), some("node", lagging, 3), "warn"] : ["0", "all have applied it"];
}

function batteries({ batteries: mesh, batteries_with_base_stations_alone: alone }) {
  if (!mesh?.devices) return {};
  const note =
    alone?.devices === mesh.devices
      ? `${tenths(alone.changes_a_year)} with no mesh`
      : `for ${counted(mesh.devices, "device")}`;
  return { "Battery changes": [`${tenths(mesh.changes_a_year)} a year`, link("list-all", "batteries", note)] };
}

function served({ summary, devices, unserved }) {
  const stored = devices.filter((device) => device.stored_until).length;
  const waiting = unserved.filter((device) => device.reason === "waiting").length;
  const counts = Object.entries({ unserved: unserved.length - waiting, waiting, stored }).filter(([, count]) => count);
  if (!counts.length) return [whole(summary.served), "every device"];
  const note = counts.map(([name, count]) => `${whole(count)} ${name}`).join(", ");
  return [whole(summary.served), link("list-all", "unserved", note), unserved.length > waiting ? "bad" : "warn"];
}

function storing(allocation) {
  const isLate = (device) => device.stored_until && Date.parse(device.stored_until) < now();
  const late = allocation?.devices.filter(isLate).length;
  return late && ["bad", `Stored for too long: the readings of ${counted(late, "device")} may arrive late.`];
}

export function showHeadline(status, allocation) {
  const { summary } = allocation;
  const gain = summary.gain_over_base_stations;
  const cards = {
    Served: served(allocation),
    ...batteries(summary),
    Efficiency: [si(summary.efficiency_bits_per_j, "bit/J"), "mean of the served"],
    "Mesh gain": [gain ? `${whole(Number(gain.toPrecision(3)))}×` : "–", "over no mesh"],
    "Proven gap": [gapText(summary.gap), "from the optimum"],
    Band: band(status, summary),
    [`Version ${allocation.version}`]: [`${age(allocation)} old`, cause(allocation)],
    "Lagging nodes": lag(status, allocation),
  };
  fill(
    $("headline"),
    ...Object.entries(cards).map(([name, [figure, note, tone = ""]]) =>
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

function pendingSwitch(allocation, history) {
  const wait = (entry) => Date.parse(entry.effective_at) - now();
  if (!allocation || !(wait(allocation) > 0)) return null;
  const inForce = history.find((entry) => !(wait(entry) > 0));
  const until = inForce ? `Until then they follow version ${inForce.version}.` : "";
  return `Nodes switch to version ${allocation.version}, shown here, in ${duration(Math.ceil(wait(allocation) / 1000))}. ${until}`;
}

export function showNotices({ status, allocation, history }) {
  $("switch").textContent = pendingSwitch(allocation, history);
  const notices = [
    status.last_error && ["bad", `The last solve failed: ${status.last_error.message}`],
    !allocation && status.pending && ["faint", "Waiting for the first allocation…"],
    storing(allocation),
    ...(allocation?.warnings ?? []).map((warning) => ["warn", warning]),
  ];
  fill($("notices"), ...notices.filter(Boolean).map(([className, text]) => h("li", { className }, text)));
}
