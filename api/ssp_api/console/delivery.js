// Each device's status: whether it holds its order, waits for a block or has its readings stored, and until when.

import { get, now } from "./api.js";
import { clock, counted, link, say, whole } from "./dom.js";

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
  overdue: "bad",
  unheard: "bad",
  waiting: "warn",
  queued: "warn",
  stored: "warn",
  unacknowledged: "",
  holds: "faint",
};
const RANKS = Object.fromEntries(Object.keys(TONES).map((kind, rank) => [kind, rank]));

export const isEveryBaseStationDown = ({ nodes }) =>
  nodes.every((node) => node.role !== "base_station" || node.up === false);

// The sleeping devices that have not acknowledged their newest order.
export async function readUndelivered(path, { delivery }) {
  if (!(delivery?.sleeping > delivery?.hold_newest)) return [];
  return (await get(`${path}/delivery?limit=${MOST_LISTED}`)).undelivered;
}

const lastLapse = (orders) => orders.reduce((last, { until }) => Math.max(last, Date.parse(until) || 0), 0);

// Gives each device of the scene its `statuses`, the worst first, each {kind, rank, tone, text}; and `isBehind`.
export function addStatuses({ scene, state, status, undelivered }) {
  const behind = new Map(undelivered.map((device) => [device.id, device]));
  const freeBy = lastLapse(undelivered.flatMap((device) => device.earlier_orders));
  const isOutage = isEveryBaseStationDown(state);
  // If the list was cut short, a device that it leaves out may be behind too.
  const isListWhole = state.policy?.order_delivery === "on_wake" && status.delivery && behind.size < MOST_LISTED;
  const sleepers = new Set(state.devices.filter((device) => device.report_interval_s).map((device) => device.id));

  function service({ orders, reason }) {
    if (reason === "waiting") return ["waiting", `waiting for a block${freeBy ? `, free by ${clock(freeBy)}` : ""}`];
    if (!orders)
      return ["unserved", `unserved: ${isOutage ? "every base station is down" : (REASONS[reason] ?? reason)}`];
    const until = Date.parse(orders.stored_until);
    if (until < now()) return ["overdue", `stored, and overdue since ${clock(until)}`];
    if (until) return ["stored", `stored until ${clock(until)}`];
    return orders.routes?.length === 0 && ["queued", "queued at its router until the next plan"];
  }

  function order({ id, orders }) {
    const late = behind.get(id);
    if (!late) return orders && isListWhole && sleepers.has(id) && ["holds", "holds its order"];
    const until = lastLapse(late.earlier_orders);
    const old = until ? `, may use its old order until ${clock(until)}` : "";
    if (late.unheard) return ["unheard", `unheard since ${clock(late.since)}${old}`];
    return (orders || until) && ["unacknowledged", `not yet acknowledged${old}`];
  }

  for (const device of scene.devices.values()) {
    const statuses = [service(device), order(device)].filter(Boolean);
    device.isBehind = behind.has(device.id);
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

export function storingNotice({ scene }) {
  const stored = [...scene.devices.values()].filter(({ orders }) => orders?.stored_until);
  if (!stored.length) return null;
  const deadlines = stored.map(({ orders }) => Date.parse(orders.stored_until));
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
    .filter(({ kind }) => ["waiting", "unheard", "unacknowledged", "holds"].includes(kind))
    .map(({ tone, text }) => say(tone, `Status: ${text}.`));
}
