// Each device's status: whether it holds its order, waits for a block or has its readings stored, and until when.

import { get, now } from "./api.js";
import { clock, counted, link, say, whole } from "./dom.js";
import { advice, bridged, fallsShort, isLorawan } from "./lorawan.js";

const MOST_LISTED = 10_000;
const REASONS = {
  no_link: "no node hears it",
  no_backhaul: "no way to a base station",
  rate_unreachable: "too weak for its rate",
  capacity: "no room",
  delivery_unreachable: "too few readings arrive",
};

// The worst first. `tone` is a colour of the style sheet.
const TONES = {
  unserved: "bad",
  broken: "bad",
  aside: "bad",
  missing: "bad",
  short: "bad",
  untaken: "bad",
  overdue: "bad",
  unheard: "bad",
  waiting: "warn",
  unplanned: "warn",
  removed: "warn",
  queued: "warn",
  stored: "warn",
  unacknowledged: "",
  advised: "",
  unordered: "faint",
  holds: "faint",
};
const RANKS = Object.fromEntries(Object.keys(TONES).map((kind, rank) => [kind, rank]));

export const isEveryBaseStationDown = ({ nodes }) =>
  nodes.every((node) => node.role !== "base_station" || node.up === false);

// The sleeping devices that have not acknowledged their newest order, and the devices that are missing.
export async function readDelivery(path, delivery) {
  const isWanted = delivery?.sleeping > delivery?.hold_newest || delivery?.missing;
  return isWanted ? get(`${path}/delivery?limit=${MOST_LISTED}`) : { undelivered: [], missing: [] };
}

// A sleeping device is moved one report interval before its oldest stored reading would be late.
function lateAt({ orders, stated }, { policy }) {
  const sleepS = policy?.order_delivery === "on_wake" ? (stated.report_interval_s ?? 0) : 0;
  return Date.parse(orders.stored_until) + 1000 * Math.min(sleepS, stated.max_delay_s ?? policy?.max_delay_s ?? 0);
}

// The nodes that a device's order needs, but that are down or removed by now.
function lostNodes({ orders }, scene) {
  const needed = orders.heard_by ?? [orders.node, ...orders.routes.flatMap(({ path }) => path)];
  const lost = [...new Set(needed)].filter((id) => !scene.nodes.get(id)?.up);
  // Any one gateway can forward a LoRaWAN frame.
  return orders.heard_by && lost.length < needed.length ? [] : lost;
}

const lastLapse = (orders) => orders.reduce((last, { until }) => Math.max(last, Date.parse(until) || 0), 0);

// Gives each device of the scene its `statuses`, the worst first, each {kind, rank, tone, text}; `isBehind` and `measured`.
export function addStatuses({ scene, state, status, allocation, measured, delivery: { undelivered, missing } }) {
  const byId = (list) => new Map(list.map((device) => [device.id, device]));
  const [unheardOf, measuredOf, unserved] = [missing, measured, allocation.unserved].map(byId);
  const behind = byId(undelivered);
  const freeBy = lastLapse(undelivered.flatMap((device) => device.earlier_orders));
  const isOutage = isEveryBaseStationDown(state);
  // If the list was cut short, a device that it leaves out may be behind too.
  const isOnWake = state.policy?.order_delivery === "on_wake" || isLorawan(allocation);
  const isListWhole = isOnWake && status.delivery && behind.size < MOST_LISTED;
  const sleepers = new Set(state.devices.filter((device) => device.report_interval_s).map((device) => device.id));

  function whyUnserved({ id, reason }) {
    if (isOutage) return "every base station is down";
    const isCutOff = unserved.get(id).detail.startsWith("It is cut off");
    return REASONS[isCutOff ? "no_backhaul" : reason] ?? reason;
  }

  function service(device) {
    const { orders, reason } = device;
    if (device.isRemoved) return ["removed", "removed, but still in these orders"];
    if (reason === "set_aside") return ["aside", "set aside: silent for longer than the device TTL"];
    if (reason === "unplanned") return ["unplanned", "not planned yet"];
    if (reason === "waiting") return ["waiting", `waiting for a block${freeBy ? `, free by ${clock(freeBy)}` : ""}`];
    if (!orders) return ["unserved", `unserved: ${whyUnserved(device)}`];
    const lost = lostNodes(device, scene);
    if (lost.length) return ["broken", `cut off: its order needs ${lost.join(", ")}, no longer up`];
    const until = lateAt(device, state);
    if (until < now()) return ["overdue", `stored, and overdue since ${clock(until)}`];
    if (until) return ["stored", `stored until ${clock(until)}`];
    return orders.routes?.length === 0 && ["queued", "queued at its router until the next plan"];
  }

  function hearing(device) {
    const gone = unheardOf.get(device.id);
    if (gone) return ["missing", `missing: last heard at ${clock(gone.last_heard_at)}`];
    return fallsShort(device) && ["short", "falls short of its promised delivery"];
  }

  function order(device) {
    const [{ id, orders, stated }, steps] = [device, advice(device)];
    const outcome = bridged(device);
    // An order that was applied may have been replaced since.
    if (outcome && !(outcome[0] === "holds" && device.isBehind)) return outcome;
    if (steps.length) return ["advised", `only watched: the bridge would change ${steps.join(", ")}`];
    if (stated.observed || stated.fixed) return ["unordered", stated.fixed ? "fixed: takes no orders" : "only watched"];
    const late = behind.get(id);
    if (!late) return orders && isListWhole && sleepers.has(id) && ["holds", "holds its order"];
    const until = lastLapse(late.earlier_orders);
    const old = until ? `, may use its old order until ${clock(until)}` : "";
    if (late.unheard) return ["unheard", `unheard since ${clock(late.since)}${old}`];
    return (orders || until) && ["unacknowledged", `not yet acknowledged${old}`];
  }

  for (const device of scene.devices.values()) {
    device.isBehind = behind.has(device.id);
    device.measured = measuredOf.get(device.id);
    const statuses = [service(device), hearing(device), order(device)].filter(Boolean);
    device.statuses = statuses
      .map(([kind, text]) => ({ kind, text, rank: RANKS[kind], tone: TONES[kind] }))
      .sort((a, b) => a.rank - b.rank);
  }
}

// The headline's figure for sleeping devices, as {name: [figure, note, tone]}.
export function ordersHeld({ delivery }) {
  if (!delivery?.sleeping) return {};
  const [behind, figure] = [delivery.sleeping - delivery.hold_newest, whole(delivery.hold_newest)];
  const note = delivery.unheard
    ? link("list-status", "unheard", `${whole(delivery.unheard)} unheard`)
    : behind
      ? link("list-status", "not yet acknowledged", `${whole(behind)} yet to acknowledge`)
      : "every sleeping device";
  return { "Hold their order": [figure, note, delivery.unheard ? "bad" : ""] };
}

export function missingNotice({ status: { delivery } }) {
  if (!delivery?.missing) return null;
  const devices = link("list-status", "missing", counted(delivery.missing, "device"));
  return [
    "bad",
    devices,
    `${delivery.missing === 1 ? " is" : " are"} missing: not heard for several report intervals.`,
  ];
}

export function storingNotice({ scene, state }) {
  const stored = [...scene.devices.values()].filter(({ orders }) => orders?.stored_until);
  if (!stored.length) return null;
  const deadlines = stored.map((device) => lateAt(device, state));
  const late = deadlines.filter((time) => time < now()).length;
  const list = (count, word) => link("list-status", word, counted(count, "device"));
  if (late) return ["bad", "Stored for too long: the readings of ", list(late, "overdue"), " may arrive late."];
  const routers = new Set(stored.map(({ orders }) => orders.node)).size;
  return [
    "warn",
    "The readings of ",
    list(stored.length, "stored"),
    ` are stored at ${counted(routers, "cut-off router")}.`,
    ` They can wait until ${clock(deadlines.reduce((a, b) => Math.min(a, b)))}.`,
  ];
}

// What the explanation of a device does not say itself.
export function aboutOrder({ statuses = [] }) {
  return statuses
    .filter(({ kind }) => !["unserved", "stored", "overdue", "queued", "broken"].includes(kind))
    .map(({ tone, text }) => say(tone, `Status: ${text}.`));
}
