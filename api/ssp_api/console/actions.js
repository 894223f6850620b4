// What the operator does to a whole network: pause, resume, export and delete.

import { file, put, remove, Unreachable } from "./api.js";
import { $, counted, download, onLink } from "./dom.js";
import { CSV_FIELDS, isLorawan } from "./lorawan.js";

const FIELDS = [
  "node",
  "slot",
  "first_subchannel",
  "subchannels",
  "mode",
  "power_dbm",
  "power_w",
  "rate_bps",
  "efficiency_bits_per_j",
  "battery_days",
];

// Prefix an apostrophe to text that a spreadsheet would run as a formula.
const cell = (value) =>
  typeof value === "string" ? `"${value.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"` : (value ?? "");

function devicesCsv({ scene, allocation }) {
  const devices = [...scene.devices.values()];
  const stored = devices.some(({ orders }) => orders?.stored_until) ? ["stored_until"] : [];
  const fields = isLorawan(allocation) ? CSV_FIELDS : [...FIELDS, ...stored];
  const rows = devices.map(({ id, orders, sends, measured, reason }) =>
    [
      id,
      ...fields.map((name) => (name === "measured_delivery" ? measured?.delivery : (sends ?? orders)?.[name])),
      reason,
    ].map(cell),
  );
  return new Blob([["id", ...fields, "unserved_reason"], ...rows].map((cells) => `${cells.join()}\r\n`));
}

const EXPORTS = {
  "state.json": (live) => file(`${live.path}/state`),
  "allocation.json": (live) => file(`${live.path}/allocation`),
  "devices.csv": devicesCsv,
};

// An action's error stays long enough to be read, and goes once the controller answers after that.
const ERROR_SHOWN_MS = 10_000;
let failedAt = 0;

export function clearOldActionError() {
  if (Date.now() - failedAt > ERROR_SHOWN_MS) $("action-error").textContent = "";
}

export function showActions(live) {
  $("actions").hidden = !live?.status;
  $("pause").textContent = live?.status?.paused ? "Resume" : "Pause";
  for (const button of $("export").querySelectorAll("button"))
    button.disabled = button.value !== "state.json" && !live?.allocation;
}

// `whileClosed` closes the displayed network, and runs its argument while polling is paused.
export function listenToActions(current, refresh, whileClosed) {
  const attempt = (action) => async (value) => {
    $("action-error").textContent = "";
    try {
      await action(current(), value);
    } catch (error) {
      failedAt = Date.now();
      $("action-error").textContent =
        `That was not done: ${error instanceof Unreachable ? "the controller did not answer." : error.message}`;
    }
    refresh();
  };
  $("pause").onclick = attempt((live) => (live.status.paused ? remove : put)(`${live.path}/pause`));
  const save = attempt(async (live, kind) => download(`${live.name}-${kind}`, await EXPORTS[kind](live)));
  onLink("export", save);
  addEventListener("click", ({ target }) => target.matches("#export summary") || ($("export").open = false));
  $("delete").onclick = () => {
    const { name, status, path } = current();
    $("confirm-text").textContent =
      `Delete ${name}, with its ${counted(status.devices, "device")}, its history and its tokens? This cannot be undone.`;
    $("confirm-delete").onclick = attempt(() => {
      $("confirm").close();
      return whileClosed(() => remove(path));
    });
    $("confirm").showModal();
  };
  $("confirm-keep").onclick = () => $("confirm").close();
}
