// What has happened to the network, and to one device.

import { get } from "./api.js";
import { $, clock, dbm, fill, h, link, onLink, row, say, si, some, toDbm, utc, whole } from "./dom.js";
import { changeText } from "./lorawan.js";
import { cause, changed } from "./trend.js";

const [PAGE, MOST_ENTRIES] = [30, 1000];

const DROPPED = {
  no_link: "no node hears it",
  no_backhaul: "no way to a base station",
  rate_unreachable: "no node with a way to a base station can carry its rate",
  capacity: "no room",
};

const when = ({ at }) => h("time", { dateTime: at, title: utc(at) }, clock(at, true));

function event({ kind, channel, nodes, device, replaces }) {
  if (replaces) return h("span", {}, link("device", device), ` replaced ${replaces}`);
  const what = cause({ cause: kind }) + (channel ? `: ${channel}` : "");
  return h("span", {}, what, nodes?.length > 0 && (channel ? " at " : ": "), nodes && some("node", nodes, 4));
}

// The API lists only the first of a version's changed orders, so devices are named only when they are few.
function networkVersion(entry) {
  const ids = entry.orders?.map(({ id }) => id) ?? [];
  const named = ids.length > 0 && ids.length <= 3 ? [" (", some("device", ids), ")"] : [];
  return [entry.changes ? changed(entry) : "", ...named];
}

function orderText({ node, slot, first_subchannel: first, subchannels, mode, power_w: watts, rate_bps: rate }) {
  const block = subchannels > 1 ? `sub-channels ${first}–${first + subchannels - 1}` : `sub-channel ${first}`;
  return [node, `slot ${slot}`, block, mode, dbm(toDbm(watts)), si(rate, "bit/s")].filter(Boolean);
}

function deviceVersion({ orders }) {
  const [{ change, before, after, reason }] = orders;
  if (change === "rerouted")
    return [`the same order, ${reason ? "with no route: its router keeps its readings" : "on a new route"}`];
  if ((after ?? before).spreading_factor) return [changeText(orders[0])];
  if (before?.spreading_factor) return [`now at ${orderText(after).join(", ")}`];
  if (!after) return [`dropped from ${before.node}${reason ? ` (${DROPPED[reason] ?? reason})` : ""}`];
  if (!before) return [`joined at ${orderText(after).join(", ")}`];
  const [old, fresh] = [before, after].map(orderText);
  const steps = fresh.flatMap((part, i) => (part === old[i] ? [] : [`${old[i] ?? "none"}\u00a0→\u00a0${part}`]));
  if (before.slots !== after.slots) steps.push(`a frame of ${before.slots} → ${after.slots} slots`);
  return [steps.join("; ") || "slightly retuned"];
}

// One list of entries, newest first. `describe` says what a version changed.
class Log {
  #route = null;
  #limit = PAGE;
  #turn = 0;
  hasFailed = false;

  constructor(table, note, describe) {
    Object.assign(this, { table, note, describe });
    onLink("older", (id) => {
      if (id !== table.id) return;
      this.#limit = Math.min(4 * this.#limit, MOST_ENTRIES);
      this.show(this.#route);
    });
  }

  // `route` ends in `?` or `&`. With null, the list is emptied.
  async show(route) {
    const turn = ++this.#turn;
    if (route !== this.#route) {
      [this.#route, this.#limit] = [route, PAGE];
      for (const element of [this.table, this.note]) fill(element);
    }
    this.hasFailed = false;
    if (!route) return;
    const page = await get(`${route}limit=${this.#limit}`).catch((error) => error);
    if (turn !== this.#turn) return;
    this.hasFailed = !page.entries && !(page.status < 500);
    if (!page.entries) return fill(this.note, say("bad", `The history could not be read: ${page.message}`));
    fill(this.table, ...page.entries.map((entry) => this.#row(entry)));
    fill(this.note, this.#end(page));
  }

  #row(entry) {
    if (entry.kind !== "version") return row([when(entry), event(entry)]);
    const lead = h("b", {}, `Version ${entry.version}`);
    return row([when(entry), h("span", {}, lead, ` (${cause(entry)}): `, ...this.describe(entry))]);
  }

  #end({ entries, next_before: more, retention }) {
    if (more && this.#limit < MOST_ENTRIES) return link("older", this.table.id, "Show older");
    if (more) return `These are the newest ${whole(entries.length)}. The API has older ones.`;
    if (retention.deleted_entries) return "Older entries have been deleted.";
    return entries.length ? "" : "Nothing is recorded yet.";
  }
}

export class History {
  #network = new Log($("versions"), $("versions-note"), networkVersion);
  #device = new Log($("device-versions"), $("device-versions-note"), deviceVersion);
  #shown = [null, null];

  constructor() {
    $("device-history").ontoggle = () => this.showDevice(...this.#shown);
  }

  show(live, picked) {
    this.#network.show(live && `${live.path}/history?`);
    this.showDevice(live, picked);
  }

  // A device's history is read only while it is unfolded.
  showDevice(live, picked) {
    this.#shown = [live, picked];
    $("device-history").hidden = !(picked?.kind === "device" && live.scene.find(picked));
    const isWanted = $("device-history").open && !$("device-history").hidden;
    this.#device.show(isWanted ? `${live.path}/history?device=${encodeURIComponent(picked.id)}&` : null);
  }

  retry() {
    if (this.#network.hasFailed || this.#device.hasFailed) this.show(...this.#shown);
  }
}
