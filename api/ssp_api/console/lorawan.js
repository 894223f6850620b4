// What the console says differently of a LoRaWAN network, where a device has no node, no slot and no route of its own.

import { counted, h, link, row, say } from "./dom.js";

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
];

// What one version did to a device. One that is not served still has an order.
export function changeText({ before, after, reason }) {
  const text = (order) => `${order.served ? "served" : "unserved"} on ${orderParts(order).join(", ")}`;
  if (!after) return `no order any more${reason ? ` (${reason.replace("_", " ")})` : ""}`;
  return before?.spreading_factor ? `${text(before)}\u00a0→\u00a0${text(after)}` : `joined, ${text(after)}`;
}

export function aboutLorawanDevice({ sentence, why, gateways, cheaper, gains, remedies }, status) {
  const heard = gateways.map((one) => row([link("node", one.node), one.sentence]));
  return [
    say("", sentence),
    ...status,
    why && say("", why),
    h("ul", {}, ...[...remedies, ...cheaper.map((other) => other.sentence)].map((text) => h("li", {}, text))),
    heard.length > 0 && h("table", {}, row(["Gateway", "What it hears"], "th"), ...heard),
    gains.length > 0 && say("faint", gains[0].sentence),
  ];
}
