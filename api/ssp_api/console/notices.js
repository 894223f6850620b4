// The notices above the page. They are worked out afresh each second, so each lasts only as long as its cause.

import { now } from "./api.js";
import { isEveryBaseStationDown, missingNotice, storingNotice } from "./delivery.js";
import { $, duration, fill, h, link, some } from "./dom.js";
import { expiredNotice, expiringNotice } from "./grants.js";
import { nodeNotices } from "./nodes.js";

// An allocation's warnings on these subjects give way to notices that follow the live state.
const RETOLD = /^(Every base station is down|The spectrum grants? of |Readings are being stored)/;
const CUT_OFF = /No way to a base station from/;

const baseStations = (state) => state.nodes.filter((node) => node.role === "base_station").map((node) => node.id);

function outageNotice({ state }) {
  if (!isEveryBaseStationDown(state)) return null;
  const ids = baseStations(state);
  return ["bad", "Every base station is down, so no reading can be delivered. Bring ", some("node", ids), " back up."];
}

// A warning names only the first few devices or nodes, so its "and N more" leads to the list of their kind.
function withList(warning, scene) {
  const [, start, last, more, end] = warning.match(/^(.*, (.+?) )(and [\d,]+ more)(.*)$/) ?? [];
  const device = scene.devices.get(last);
  if (device) return [start, link("list-status", device.orders ? "" : "unserved", more), end];
  return scene.nodes.has(last) ? [start, link("go-to", "nodes-card", more), end] : [warning];
}

function warnings({ state, allocation, scene }) {
  const isOutage = isEveryBaseStationDown(state);
  return allocation.warnings
    .filter((warning) => !RETOLD.test(warning) && !(isOutage && CUT_OFF.test(warning)))
    .map((warning) => ["warn", ...withList(warning, scene)]);
}

function pendingSwitch(allocation, history) {
  const wait = (entry) => Date.parse(entry.effective_at) - now();
  if (!allocation || !(wait(allocation) > 0)) return null;
  const inForce = history.find((entry) => !(wait(entry) > 0));
  const until = inForce ? `Until then they follow version ${inForce.version}.` : "";
  return `Nodes switch to version ${allocation.version}, shown here, in ${duration(Math.ceil(wait(allocation) / 1000))}. ${until}`;
}

// A notice is its tone, followed by its words and links.
export function showNotices(live) {
  const { status, allocation, history } = live;
  $("switch").textContent = pendingSwitch(allocation, history);
  const failure = status.last_error && ["bad", `The last solve failed: ${status.last_error.message}`];
  const notices = allocation
    ? [
        outageNotice(live),
        ...nodeNotices(live, isEveryBaseStationDown(live.state) ? baseStations(live.state) : []),
        failure,
        ...[expiredNotice, expiringNotice, storingNotice, missingNotice].map((notice) => notice(live)),
        ...warnings(live),
      ]
    : [failure, status.pending && ["faint", "Waiting for the first allocation…"]];
  fill($("notices"), ...notices.filter(Boolean).map(([className, ...parts]) => h("li", { className }, ...parts)));
}
