// What the console says differently of a LoRaWAN network, where a device has no node, no slot and no route of its own.

import { counted, h, link, percent, row, say, whole } from "./dom.js";

export const isLorawan = (allocation) => Boolean(allocation.gateway_routes);

export const orderParts = ({ spreading_factor: factor, tx_power_index: index, transmissions }) => [
  `SF${factor}`,
  `power index ${index}`,
  counted(transmissions, "transmission"),
];

export const CSV_FIELDS = [
  "data_rate",
  "spreading_factor",
  "tx_power_index",
  "power_dbm",
  "transmissions",
  "delivery",
  "battery_days",
  "measured_delivery",
];

// What the order of a device that is only watched would change, if it were given.
export function advice({ stated: { observed }, sends }) {
  if (!observed || !sends) return [];
  const [old, fresh] = [{ tx_power_index: 0, transmissions: 1, ...observed }, sends].map(orderParts);
  return fresh.flatMap((part, i) => (part === old[i] ? [] : [`${old[i]}\u00a0→\u00a0${part}`]));
}

// What has become of the order that the bridge gave a device, as [kind of status, text].
const OUTCOMES = {
  applied: ["holds", "the bridge has applied its order"],
  waiting: ["unacknowledged", "the bridge has written its order, which waits to be taken"],
  unconfirmed: ["unacknowledged", "sends at its ordered data rate, but nothing confirms its power"],
  refused: ["untaken", "order not taken: the meter refused it"],
  never_taken: ["untaken", "order not taken: the meter stays at another data rate"],
  not_written: ["untaken", "order not taken: the network server denied the bridge"],
};

export const bridged = ({ measured }) => OUTCOMES[measured?.order_outcome];

export function bridgeOrders({ measured }) {
  const kinds = measured.map((one) => OUTCOMES[one.order_outcome]?.[0]).filter(Boolean);
  const [applied, untaken] = ["holds", "untaken"].map((kind) => kinds.filter((one) => one === kind).length);
  const note = untaken ? link("list-status", "order not taken", `${whole(untaken)} not taken`) : "by the bridge";
  const figure = `${whole(applied)} of ${whole(kinds.length)}`;
  return kinds.length ? { "Orders applied": [figure, note, untaken ? "bad" : ""] } : {};
}

// The headline's figures, as {name: [figure, note, tone]}.
export function watchedOnly({ scene }) {
  const watched = [...scene.devices.values()].filter((device) => device.stated.observed && !bridged(device));
  const changing = watched.filter((device) => advice(device).length).length;
  const note = changing
    ? link("list-status", "would change", `the bridge would change ${whole(changing)}`)
    : "none would change";
  return watched.length ? { "Only watched": [whole(watched.length), note] } : {};
}

export function measuredDelivery({ measured, scene }) {
  const readings = measured.reduce((sum, one) => sum + one.readings, 0);
  const arrived = measured.reduce((sum, one) => sum + one.readings * one.delivery, 0);
  const short = [...scene.devices.values()].filter(({ statuses }) =>
    statuses.some(({ kind }) => kind === "short"),
  ).length;
  const note = short
    ? link("list-status", "falls short", `${whole(short)} short of the promise`)
    : `of ${counted(Math.round(readings), "reading")}`;
  return readings ? { Measured: [percent(arrived / readings, 1), note, short ? "bad" : ""] } : {};
}

// Whether it has lost more readings than chance explains, by three standard deviations and a reading.
export function fallsShort({ measured, orders, stated, isBehind }) {
  // The promise holds only for a device that sends on its order.
  if (!measured || !orders || stated.observed || isBehind) return false;
  const expected = measured.readings * (1 - orders.delivery);
  return measured.readings * (1 - measured.delivery) > expected + 3 * Math.sqrt(expected) + 1;
}

export const measuredText = ({ delivery, readings }) => `${percent(delivery, 1)} of ${whole(Math.round(readings))}`;

// What one version did to a device. One that is not served still has an order.
export function changeText({ before, after, reason }) {
  const text = (order) => `${order.served ? "served" : "unserved"} on ${orderParts(order).join(", ")}`;
  if (!after) return `no order any more${reason ? ` (${reason.replace("_", " ")})` : ""}`;
  return before?.spreading_factor ? `${text(before)}\u00a0→\u00a0${text(after)}` : `joined, ${text(after)}`;
}

export function aboutLorawanDevice({ sentence, why, gateways, cheaper, gains, remedies }, status, { measured }) {
  const heard = gateways.map((one) => row([link("node", one.node), one.sentence]));
  return [
    say("", sentence),
    ...status,
    measured && say("", `Measured: ${measuredText(measured)} readings arrived on its present settings.`),
    why && say("", why),
    h("ul", {}, ...[...remedies, ...cheaper.map((other) => other.sentence)].map((text) => h("li", {}, text))),
    heard.length > 0 && h("table", {}, row(["Gateway", "What it hears"], "th"), ...heard),
    gains.length > 0 && say("faint", gains[0].sentence),
  ];
}
