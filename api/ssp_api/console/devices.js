// The sortable table of devices. Only the first rows are drawn, so it stays fast with 10,000.

import { $, counted, dbm, fill, h, life, link, onLink, percent, si, some, toDbm, whole } from "./dom.js";
import { isLorawan, measuredText, orderParts } from "./lorawan.js";

const PAGE = 50;
const SOURCES = { measured: "measured", predicted: "predicted", law: "by the law" };

function gainText({ source, gainDb, sigmaDb }) {
  const level =
    source === "law" ? "" : `${gainDb.toFixed(0).replace("-", "−")}${sigmaDb ? ` ± ${sigmaDb.toFixed(0)}` : ""} dB `;
  return h("span", { className: source }, level + SOURCES[source]);
}

const statusText = (statuses) =>
  h("span", {}, ...statuses.flatMap(({ tone, text }, i) => [i > 0 && "; ", h("span", { className: tone }, text)]));

// `key` gives what a column is sorted by. `show` gets that, and the device. A column that no row `needs` is left out.
const COLUMNS = {
  Device: { key: (device) => device.id, show: (id) => link("device", id) },
  Status: {
    key: ({ statuses }) => statuses[0]?.rank,
    show: (_, { statuses }) => statusText(statuses),
  },
  Node: { key: ({ orders, sends }) => (sends ? null : orders?.node), show: (id) => link("node", id) },
  Measured: { key: ({ measured }) => measured?.delivery, show: (_, { measured }) => measuredText(measured) },
  Promised: { key: ({ sends }) => sends?.delivery, show: (share) => percent(share, 1) },
  SF: { key: ({ sends }) => sends?.spreading_factor, show: (factor) => `SF${factor}` },
  Transmissions: { key: ({ sends }) => sends?.transmissions, show: String },
  Gateways: { key: ({ sends }) => sends?.heard_by[0], show: (_, { sends }) => some("node", sends.heard_by, 2) },
  Battery: { key: ({ orders, sends }) => (sends ?? orders)?.battery_days, show: life },
  Gain: {
    key: ({ gain }) => gain && (gain.gainDb ?? 1),
    show: (_, { gain }) => gainText(gain),
    needs: ({ gain }) => gain && gain.source !== "law",
  },
  Mode: { key: ({ orders }) => orders?.mode, show: String },
  Power: {
    key: ({ orders, sends }) => sends?.power_dbm ?? (orders && (orders.power_dbm ?? toDbm(orders.power_w))),
    show: dbm,
  },
  Rate: { key: ({ orders }) => orders?.rate_bps, show: (bps) => si(bps, "bit/s") },
  Efficiency: { key: ({ orders }) => orders?.efficiency_bits_per_j, show: (level) => si(level, "bit/J") },
};
const collator = new Intl.Collator("en", { numeric: true });

// Missing values come last in either order. Until a column is chosen, devices with no order come first.
function sorted(devices, column, sign, isChosen) {
  const keyed = devices.map((device) => [COLUMNS[column].key(device) ?? null, device]);
  const place = ([key, device]) => (key !== null ? 0 : device.orders || isChosen ? 1 : -1);
  const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
  return keyed.sort((a, b) => place(a) - place(b) || sign * compare(a[0], b[0])).map(([, device]) => device);
}

function tallyOf(devices, name, key, show, isWhole) {
  const groups = Map.groupBy(devices, (device) => key(device) ?? null);
  groups.delete(null);
  const most = [...groups].sort((a, b) => b[1].length - a[1].length);
  const parts = most.map(([value, group]) => `${show(value)} (${whole(group.length)})`);
  const shown = isWhole ? parts : parts.slice(0, 5);
  const more = parts.length > shown.length && link("whole-tallies", name, `and ${parts.length - shown.length} more`);
  return parts.length > 0 && h("div", {}, `${name}: ${shown.join(", ")} `, more);
}

function deviceRow(device, columns) {
  const cell = (name) => {
    const key = COLUMNS[name].key(device) ?? null;
    return h("td", { className: name.toLowerCase() }, key === null ? "" : COLUMNS[name].show(key, device));
  };
  return h("tr", {}, ...columns.map(cell));
}

export class DeviceList {
  #live = null;
  #view = {};

  constructor() {
    $("device-filter").oninput = () => this.#change({});
    onLink("sort", (column) => this.#change({ column, sign: column === this.#sortedBy ? -this.#view.sign : 1 }));
    onLink("more-devices", () => this.#change({ rows: this.#view.rows + 4 * PAGE }));
    onLink("whole-tallies", () => this.#change({ hasWholeTallies: true, rows: this.#view.rows }));
    onLink("list-all", () => this.#open(null));
    onLink("list-by", (column) => this.#open(null, "", column));
    onLink("list-node", (id) => this.#open(id));
    onLink("list-status", (word) => this.#open(null, word));
  }

  show(live) {
    if (live.key !== this.#live?.key) this.#reset(null);
    this.#live = live;
    this.#draw();
  }

  #reset(node) {
    this.#view = { node, column: null, sign: 1, rows: PAGE };
    $("device-filter").value = "";
  }

  #open(node, filter = "", column = null) {
    this.#reset(node);
    $("device-filter").value = filter;
    this.#change({ column });
    $("devices-card").scrollIntoView({ block: "nearest" });
    $("device-filter").focus({ preventScroll: true });
  }

  #change(view) {
    Object.assign(this.#view, { rows: PAGE }, view);
    if (!view.rows) $("devices").parentElement.scrollTop = 0;
    this.#draw();
  }

  get #sortedBy() {
    const { allocation, measured } = this.#live;
    if (isLorawan(allocation)) return this.#view.column ?? (measured.length ? "Measured" : "Promised");
    return this.#view.column ?? (allocation.summary.batteries?.devices ? "Battery" : "Efficiency");
  }

  #draw() {
    const [{ node, sign, rows }, typed] = [this.#view, $("device-filter").value.trim().toLowerCase()];
    const all = [...this.#live.scene.devices.values()];
    const words = ({ id, orders, sends, gain, statuses, isBehind }) => [
      isBehind ? "not yet acknowledged" : null,
      id,
      orders?.node,
      ...(sends?.heard_by ?? []),
      orders?.mode,
      sends && orderParts(sends)[0],
      SOURCES[gain?.source],
      ...statuses.map(({ text }) => text),
    ];
    const kept = all
      .filter((device) => node === null || device.orders?.node === node)
      .filter((device) => !typed || words(device).some((word) => word?.toLowerCase().includes(typed)));
    const shown = sorted(kept, this.#sortedBy, sign, this.#view.column !== null).slice(0, rows);
    const tally = (...what) => tallyOf(...what, this.#view.hasWholeTallies);
    const isNeeded = ({ key, needs = (device) => (key(device) ?? null) !== null }) => shown.some(needs);
    const columns = Object.keys(COLUMNS).filter((name) => name === "Device" || isNeeded(COLUMNS[name]));
    const heads = columns.map((name) => {
      const ariaSort = name !== this.#sortedBy ? "none" : sign > 0 ? "ascending" : "descending";
      return h("th", { ariaSort }, link("sort", name));
    });
    fill($("devices"), h("tr", {}, ...heads), ...shown.map((device) => deviceRow(device, columns)));
    fill(
      $("devices-note"),
      shown.length < kept.length && `The first ${whole(shown.length)} of `,
      `${counted(kept.length, "device")}${node === null ? "" : ` at ${node}`}. `,
      shown.length < kept.length && link("more-devices", "more", "Show more"),
      " ",
      node !== null && link("list-all", "all", "All nodes"),
      tally(kept, "Modes", ({ orders }) => orders?.mode, String),
      tally(kept, "Spreading factors", ({ sends }) => sends && orderParts(sends)[0], String),
      tally(kept, "Power levels", ({ orders, sends }) => (sends ?? orders)?.power_dbm, dbm),
      columns.includes("Gain") &&
        tally(
          kept,
          "Gains",
          ({ gain }) => gain?.source,
          (source) => SOURCES[source],
        ),
    );
  }
}
