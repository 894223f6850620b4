// Explanations: of the network, of one device or of one node.

import { get } from "./api.js";
import { isBandBack } from "./channels.js";
import { aboutOrder } from "./delivery.js";
import { $, counted, dbm, fill, h, life, link, percent, row, say, si, some, toDbm } from "./dom.js";
import { drawing } from "./faults.js";
import { aboutLorawanDevice } from "./lorawan.js";
import { aboutNode } from "./node.js";
import { matches } from "./search.js";

let [asked, hasFailed] = [0, false];

// Asks again if the controller could not be reached, or was busy.
export const retryWhy = (live, picked) => hasFailed && showWhy(live, picked);

// `picked` is {kind, id}, or null for the whole network.
export async function showWhy(live, picked) {
  const turn = ++asked;
  hasFailed = false;
  const show = (parts) => drawing("the explanation", () => fill($("why"), ...parts()));
  const device = live.scene.find(picked);
  if (picked?.kind === "node") return show(() => aboutNode(live, picked.id));
  if (picked && !device) return show(() => aboutMatches(live.scene, picked.id));
  if (device && (device.isRemoved || device.stated.isSetAside || device.reason === "unplanned"))
    return show(() => [say("", h("b", {}, device.id)), ...aboutOrder(device)]);
  if (!picked && isBandBack(live))
    return show(() => [say("", "The band is back, but this version was planned without it.")]);
  const route = picked ? `/devices/${encodeURIComponent(picked.id)}` : "";
  const about = await get(`${live.path}/allocation${route}/explanation`).catch((error) => error);
  if (turn !== asked) return;
  hasFailed = about instanceof Error && !(about.status < 500);
  if (about instanceof Error) return show(() => [say("bad", about.message)]);
  show(() => (picked ? aboutDevice(about, device) : aboutNetwork(about)));
}

function aboutMatches(scene, typed) {
  const found = [...Map.groupBy(matches(scene, typed), (entry) => entry.kind)];
  if (!found.length) return [say("bad", `No device or node is named ${typed}.`)];
  const ids = (entries) => entries.map(({ id }) => id);
  return found.map(([kind, entries]) =>
    say("", `${counted(entries.length, kind)} with “${typed}”: `, some(kind, ids(entries), 12)),
  );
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
  if (about.gateways) return aboutLorawanDevice(about, aboutOrder(device), device);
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
