// Compares another allocation with the live one, starting with the devices that lose service.

import { counted, DAYS_A_YEAR, gapText, h, percent, row, say, si, some, tenths, whole } from "./dom.js";
import { isLorawan } from "./lorawan.js";

const sum = (list, amount) => list.reduce((total, entry) => total + amount(entry), 0);
const mean = (list, amount) => sum(list, amount) / (list.length || 1);
const meanOf = (a, field) => mean(a.devices, (device) => device[field]);
const batteryChanges = (a) => sum(a.devices, (d) => DAYS_A_YEAR / (d.full_battery_days || d.battery_days || Infinity));
const stored = (a) => a.devices.filter((device) => device.stored_until).length;

// For `fair`, the geometric mean of efficiency.
const level = ({ objective, devices }) =>
  objective.kind === "fair" ? Math.exp(mean(devices, (d) => Math.log(d.efficiency_bits_per_j))) : objective.value;

// Every objective is maximised, though `battery` is below zero.
function objectiveChange(live, other) {
  if (live.objective.kind !== other.objective.kind) return `changes to ${other.objective.kind}`;
  const rise = level(other) - level(live);
  if (Math.abs(rise) <= 5e-5 * Math.abs(level(live))) return "the same";
  const share = Math.abs(rise / level(live));
  const doubt = share <= (rise > 0 ? live : other).objective.gap ? ", within the proven gap" : "";
  return `${level(live) ? percent(share, 2) : ""} ${rise > 0 ? "better" : "worse"}${doubt}`;
}

export function comparison(live, other, title) {
  const [before, after] = [live, other].map((a) => new Map(a.devices.map((device) => [device.id, device.node])));
  const lost = [...before.keys()].filter((id) => !after.has(id));
  const gained = [...after.keys()].filter((id) => !before.has(id));
  const moved = [...after].filter(([id, node]) => before.has(id) && before.get(id) !== node);
  const figures = {
    Served: (a) => whole(a.devices.length),
    ...([live, other].some(stored) && { "Of those, only stored": (a) => whole(stored(a)) }),
    ...([live, other].some(batteryChanges) && { "Battery changes a year": (a) => tenths(batteryChanges(a)) }),
    ...(isLorawan(live)
      ? { Delivery: (a) => percent(meanOf(a, "delivery"), 1) }
      : { Efficiency: (a) => si(meanOf(a, "efficiency_bits_per_j"), "bit/J") }),
    "Proven gap": (a) => gapText(a.objective.gap),
    Band: (a) => si(a.band.usable_hz, "Hz"),
    Airtime: (a) =>
      percent(
        sum(a.schedule, (entry) => entry.share),
        1,
      ),
  };
  const who = (tone, verb, ids) =>
    say(tone, h("b", {}, `${verb} ${counted(ids.length, "device")}: `), some("device", ids));
  return [
    lost.length ? who("bad", "Loses", lost) : say("", h("b", {}, "No device is lost.")),
    gained.length > 0 && who("good", "Gains", gained),
    h(
      "table",
      {},
      row(["", `Version ${live.version}`, title], "th"),
      ...Object.entries(figures).map(([name, show]) => row([name, show(live), show(other)])),
      row(["Objective", "", lost.length + gained.length ? "not comparable" : objectiveChange(live, other)]),
      !isLorawan(live) && row(["Handovers", "", whole(moved.length)]),
    ),
  ];
}
