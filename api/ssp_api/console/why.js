// Explanations: of the network, of one device or of one node.

import { get } from "./api.js";
import { aboutOrder } from "./delivery.js";
import { $, dbm, fill, h, life, link, percent, row, say, si, toDbm } from "./dom.js";
import { aboutLorawanDevice } from "./lorawan.js";
import { aboutNode } from "./node.js";

let [asked, hasFailed] = [0, false];

// Asks again if the controller could not be reached, or was busy.
export const retryWhy = (live, picked) => hasFailed && showWhy(live, picked);

// `picked` is {kind, id}, or null for the whole network.
export async function showWhy(live, picked) {
  const turn = ++asked;
  hasFailed = false;
  if (picked?.kind === "node") return fill($("why"), ...aboutNode(live, picked.id));
  if (picked && !live.scene.find(picked)) return fill($("why"), say("bad", `No device or node is named ${picked.id}.`));
  const route = picked ? `/devices/${encodeURIComponent(picked.id)}` : "";
  const parts = await get(`${live.path}/allocation${route}/explanation`)
    .then((about) => (picked ? aboutDevice(about, live.scene.find(picked) ?? {}) : aboutNetwork(about)))
    .catch((error) => {
      if (turn === asked) hasFailed = !(error.status < 500);
      return [say("bad", error.message)];
    });
  if (turn === asked) fill($("why"), ...parts);
}

function aboutNetwork({ sentence, bottleneck, dearest_router: router, longer_frame: frame, another_channel: channel }) {
  if (bottleneck === "outage") return [say("", h("b", {}, "Outage: "), sentence)];
  const untold = channel?.share >= 0.001 && !/(another|more) channel/i.test(sentence);
  return [
    say("", h("b", {}, "Bottleneck: "), sentence),
    frame && !sentence.includes(frame.sentence) && say("", frame.sentence),
    untold && say("", `Another channel is worth about ${percent(channel.share, 1)}.`),
    router && say("faint", "Relaying costs most at ", link("node", router), "."),
  ];
}

function gainOf({ gain_db: gainDb, source, sigma_db: sigmaDb }) {
  const spread = source === "predicted" ? `, sigma ${sigmaDb.toFixed(1)} dB` : "";
  const origin = h("div", { className: `faint ${source}` }, `${source === "law" ? "by the law" : source}${spread}`);
  return h("div", {}, `${gainDb.toFixed(1).replace("-", "−")} dB`, origin);
}

function aboutDevice(about, device) {
  if (about.gateways) return aboutLorawanDevice(about, aboutOrder(device));
  const { sentence, orders, gains, alternatives, remedies } = about;
  const routes = (orders?.routes ?? []).map((route) => `${route.path.join(" → ")}: ${si(route.rate_bps, "bit/s")}`);
  const others = alternatives.map((other) => row([link("node", other.node), gainOf(other), other.sentence]));
  const facts = orders && [
    orders.mode && `mode ${orders.mode}`,
    dbm(orders.power_dbm ?? toDbm(orders.power_w)),
    orders.battery_days >= 0 && `battery ${life(orders.battery_days)}`,
  ];
  return [
    say("", sentence),
    ...aboutOrder(device),
    facts && say("faint", link("node", orders.node), ...facts.filter(Boolean).map((fact) => ` · ${fact}`)),
    h("ul", {}, ...[...routes, ...remedies].map((text) => h("li", {}, text))),
    gains.length > 0 && say("faint", gains.map((gain) => gain.sentence).join(" ")),
    others.length > 0 && h("table", {}, row(["Node", "Gain", "Why not there"], "th"), ...others),
  ];
}
