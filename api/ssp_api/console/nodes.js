// @ts-check
// The sortable table of nodes, and the notices of those that need attention.

/** @import { Notice, SceneNode, View } from "./types.js" */

import { $, counted, fill, h, link, onLink, si, some, whole } from "./dom.js";

const PAGE = 50;
const collator = new Intl.Collator("en", { numeric: true });

/** @type {(view: View) => Set<string>} The built nodes that no channel's power limits list. */
function withoutChannel({ state }) {
  const channels = state.band?.channels ?? [];
  const isListed = (/** @type {string} */ id) =>
    channels.some(({ max_power_dbm: limits }) => !limits || Object.hasOwn(limits, id));
  const built = state.nodes.filter(({ role }) => role !== "candidate").map(({ id }) => String(id));
  return new Set(channels.length ? built.filter((id) => !isListed(id)) : []);
}

/** @type {(view: View) => Record<string, {tone: string, ids: Set<unknown>}>} By condition, the worst first. */
function conditions(view) {
  const { state, status, allocation, scene } = view;
  const nodes = [...scene.nodes.values()].filter(({ role }) => role !== "candidate");
  /** @type {(tone: string, ids?: Iterable<unknown> | null) => {tone: string, ids: Set<unknown>}} */
  const of = (tone, ids) => ({ tone, ids: new Set(ids) });
  const where = (/** @type {(node: SceneNode) => boolean} */ test) => nodes.filter(test).map(({ id }) => id);
  const draining = state.nodes.filter((node) => node.draining && !status.drained?.includes(String(node.id)));
  const storing = [...scene.devices.values()].filter(({ orders }) => orders?.stored_until);
  return {
    down: of(
      "bad",
      where((node) => !node.up && !node.isRemoved),
    ),
    removed: of(
      "bad",
      where((node) => node.isRemoved),
    ),
    "grant expired": of("bad", status.expired_nodes),
    "no channel": of("bad", withoutChannel(view)),
    overloaded: of("bad", allocation.overloaded),
    storing: of(
      "warn",
      storing.map(({ orders }) => orders?.node),
    ),
    draining: of(
      "warn",
      draining.map(({ id }) => id),
    ),
    drained: of("good", status.drained),
    "no band": of(
      "warn",
      where((node) => node.role === "router" && node.up && !allocation.summary.usable_hz),
    ),
    // The status also counts a node that has never said which version it follows.
    lagging: of(
      "warn",
      status.lagging_nodes.filter((id) => Object.hasOwn(status.applied_versions, id)),
    ),
  };
}

/** @type {Record<string, [string, string]>} What follows the name of one node, and the names of several. */
const TOLD = {
  down: [" is down.", " are down."],
  removed: [" was removed, but the orders shown still use it.", " were removed, but the orders shown still use them."],
  "no channel": [
    " has no mesh link, as no channel has a power limit for it.",
    " have no mesh link, as no channel has a power limit for them.",
  ],
  draining: [" is draining. Keep it on until it is drained.", " are draining. Keep them on until they are drained."],
  drained: [" is drained, and can be switched off.", " are drained, and can be switched off."],
};

/** @type {(view: View, toldOf: string[]) => Notice[]} `toldOf` are the nodes that another notice names. */
export function nodeNotices(view, toldOf) {
  const found = conditions(view);
  return Object.entries(TOLD).flatMap(([name, [one, several]]) => {
    const ids = [...found[name].ids].filter((id) => !toldOf.includes(String(id)));
    return ids.length ? [[found[name].tone, some("node", ids), ids.length === 1 ? one : several]] : [];
  });
}

/** @param {View} view */
function entriesOf(view) {
  const found = Object.entries(conditions(view));
  /** @type {(end: "from" | "to") => Map<unknown, {flow_bps: number}[]>} */
  const linksBy = (end) => Map.groupBy(view.scene.links, (one) => one[end]);
  const [outgoing, incoming] = [linksBy("from"), linksBy("to")];
  return [...view.scene.nodes.values()]
    .filter(({ role }) => role !== "candidate")
    .map((node) => {
      const health = found.filter(([, { ids }]) => ids.has(node.id));
      const links = (node.role === "router" ? outgoing : incoming).get(node.id) ?? [];
      return {
        ...node,
        health,
        rank: health.length ? found.indexOf(health[0]) : found.length,
        devices: view.scene.byNode.get(node)?.length ?? 0,
        bps: links.reduce((sum, one) => sum + one.flow_bps, 0),
      };
    });
}

/** @typedef {ReturnType<typeof entriesOf>[number]} Entry */
/** @type {Record<string, {compare: (a: Entry, b: Entry) => number, show: (entry: Entry) => Node | string}>} */
const COLUMNS = {
  Node: { compare: (a, b) => collator.compare(a.id, b.id), show: ({ id }) => link("node", id) },
  Role: { compare: (a, b) => collator.compare(a.role, b.role), show: ({ role }) => role.replace("_", " ") },
  Health: {
    compare: (a, b) => a.rank - b.rank,
    show: ({ health }) =>
      h("span", { className: health[0]?.[1].tone ?? "" }, health.map(([name]) => name).join(", ") || "up"),
  },
  Devices: {
    compare: (a, b) => b.devices - a.devices,
    show: ({ id, devices }) => (devices ? link("list-node", id, whole(devices)) : "0"),
  },
  "Mesh traffic": { compare: (a, b) => b.bps - a.bps, show: ({ bps }) => (bps ? si(bps, "bit/s") : "none") },
};

export class NodeList {
  /** @type {View | null} */
  #view = null;
  #order = { column: "Health", sign: 1, rows: PAGE };

  constructor() {
    onLink("sort-nodes", (/** @type {string} */ column) => {
      this.#order = { ...this.#order, column, sign: column === this.#order.column ? -this.#order.sign : 1 };
      if (this.#view) this.show(this.#view);
    });
    onLink("all-nodes", () => {
      this.#order.rows = Infinity;
      if (this.#view) this.show(this.#view);
    });
  }

  /** @param {View} view */
  show(view) {
    if (view.key !== this.#view?.key) this.#order = { column: "Health", sign: 1, rows: PAGE };
    this.#view = view;
    const { column, sign, rows } = this.#order;
    const entries = entriesOf(view).sort((a, b) => sign * COLUMNS[column].compare(a, b) || b.devices - a.devices);
    const isRising = sign > 0 !== ["Devices", "Mesh traffic"].includes(column);
    const heads = Object.keys(COLUMNS).map((name) =>
      h("th", { ariaSort: name !== column ? "none" : isRising ? "ascending" : "descending" }, link("sort-nodes", name)),
    );
    const cells = (/** @type {Entry} */ entry) => Object.values(COLUMNS).map(({ show }) => h("td", {}, show(entry)));
    fill($("nodes"), h("tr", {}, ...heads), ...entries.slice(0, rows).map((entry) => h("tr", {}, ...cells(entry))));
    fill(
      $("nodes-note"),
      entries.length > rows && link("all-nodes", "all", `Show all ${counted(entries.length, "node")}`),
    );
  }
}
