// Explanations, of one device or of the network.

import { get } from "./api.js";
import { $, h, row, si } from "./dom.js";

let asked = 0;

export async function showWhy(path, id) {
  const turn = ++asked;
  const route = id === null ? "" : `/devices/${encodeURIComponent(id)}`;
  const parts = await get(`${path}/allocation${route}/explanation`)
    .then((found) => (id === null ? [bottleneck(found)] : aboutDevice(found)))
    .catch((error) => [h("p", { className: "bad" }, error.message)]);
  if (turn === asked) $("why").replaceChildren(...parts.filter(Boolean));
}

const bottleneck = (margins) => h("p", {}, h("b", {}, "Bottleneck: "), margins.sentence);

function aboutDevice({ sentence, orders, alternatives, remedies }) {
  const routes = (orders?.routes ?? []).map((route) => `${route.path.join(" → ")}: ${si(route.rate_bps, "bit/s")}`);
  const others = alternatives.map((other) => row([other.node, `${other.gain_db.toFixed(1)} dB`, other.sentence]));
  return [
    h("p", {}, sentence),
    h("ul", {}, ...[...routes, ...remedies].map((text) => h("li", {}, text))),
    others.length > 0 && h("table", {}, row(["Node", "Gain", "Why not there"], "th"), ...others),
  ];
}
