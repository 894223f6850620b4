// What one node serves and carries, and whether it has its orders.

import { channelsOf } from "./channels.js";
import { counted, dbm, h, link, row, say, si, some, tenths, toDbm, whole } from "./dom.js";
import { aboutGrant } from "./grants.js";
import { isLorawan } from "./lorawan.js";

function lag({ status }, id) {
  const applied = Object.hasOwn(status.applied_versions, id) && status.applied_versions[id];
  if (applied === false) return say("faint", "It has not reported which version it follows.");
  if (!status.lagging_nodes.includes(id)) return say("", `It has its orders, and applied version ${applied}.`);
  return say("warn", `It lags: it applied version ${applied}, and the newest is ${status.version}.`);
}

function links({ scene, allocation }, id) {
  const sends = allocation.schedule.flatMap((entry) => entry.sends ?? []);
  const rows = scene.links
    .filter(({ from, to }) => from === id || to === id)
    .sort((a, b) => (b.from === id) - (a.from === id) || b.flow_bps - a.flow_bps)
    .map(({ from, to, flow_bps: flow, isPredicted }) => {
      const ways = sends
        .filter((send) => send.from === from && send.to === to)
        .map((send) => [send.channel && `channel ${send.channel}`, send.mode, dbm(toDbm(send.power_w))])
        .map((parts) => parts.filter(Boolean).join(", "));
      const other = h(
        "span",
        {},
        from === id ? "to " : "from ",
        link("node", from === id ? to : from),
        isPredicted && h("i", {}, ", predicted"),
      );
      return row([other, si(flow, "bit/s"), [...new Set(ways)].join("; ")]);
    });
  if (!rows.length) return say("faint", "No mesh link carries traffic to or from it.");
  const head = row(["Link", "Flow", sends.length ? "Sent with" : ""], "th");
  return h("div", { className: "scroll" }, h("table", {}, head, ...rows));
}

function channels(live, id) {
  const all = channelsOf(live);
  const reclaimed = all.filter((channel) => channel.reclaimed.includes(id)).map((channel) => channel.id);
  const allowed = all
    .filter((channel) => channel.allowed.includes(id))
    .map(({ id: name, max_power_dbm: limits }) => [
      link("channel", name),
      limits ? ` up to ${dbm(limits[id])}` : " with no limit",
    ]);
  return [
    all.length > 0 &&
      say(
        "",
        "Channels allowed: ",
        ...(allowed.length ? allowed.flatMap((one, i) => [i > 0 && ", ", ...one]) : ["none"]),
      ),
    reclaimed.length > 0 && say("bad", "Reclaimed here: ", some("channel", reclaimed, 12)),
  ];
}

function storage({ allocation }, id) {
  const stored = allocation.devices.filter((device) => device.node === id && device.stored_until).length;
  const hasSize = Object.hasOwn(allocation.store_bytes ?? {}, id);
  return [
    stored > 0 && say("warn", `It is cut off, and stores the readings of ${counted(stored, "device")}.`),
    hasSize && say("faint", `It must be able to store ${whole(allocation.store_bytes[id])} bytes.`),
  ];
}

export function aboutNode(live, id) {
  const node = live.scene.nodes.get(id);
  if (!node) return [say("bad", `${id} has left the network.`)];
  const name = h("b", {}, id);
  if (node.isRemoved) return [say("bad", name, " was removed, but the orders shown still use it.")];
  if (node.role === "candidate")
    return [say("", name, ` is a candidate site, with no router yet. It costs ${tenths(node.cost)} to build.`)];
  const devices = (live.scene.byNode.get(node) ?? []).map((device) => device.id);
  const serves = devices.length ? link("list-node", id, counted(devices.length, "device")) : "no device";
  const verb = isLorawan(live.allocation) ? ", and is the best gateway of " : ", and serves ";
  const intro = [name, ` is a ${node.role.replace("_", " ")}`];
  return [
    node.up
      ? say("", ...intro, verb, serves, devices.length ? ": " : ".", some("device", devices, 5))
      : say("bad", ...intro, ", and is down."),
    node.stated.draining &&
      say("warn", live.status.drained?.includes(id) ? "It is drained, and can be switched off." : "It is draining."),
    ...storage(live, id),
    aboutGrant(live, id),
    lag(live, id),
    ...channels(live, id),
    links(live, id),
  ];
}
