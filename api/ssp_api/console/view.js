// @ts-check
// Reads one version of one network, as a view that no panel can change.

/** @import { Api, View } from "./types.js" */

import { get, getState } from "./api.js";
import { addStatuses, readDelivery } from "./delivery.js";
import { isLorawan } from "./lorawan.js";
import { buildScene } from "./scene.js";

/** @type {<T>(document: T) => T} */
function frozen(document) {
  if (document && typeof document === "object") Object.values(Object.freeze(document)).forEach(frozen);
  return document;
}

/**
 * Null before the first allocation. The `earlier` view supplies the positions of what has since been removed.
 * @param {{name: string, path: string}} network
 * @param {View | null} earlier
 * @returns {Promise<View | null>}
 */
export async function readView({ name, path }, earlier) {
  /** @type {Api["Status"]} */
  const status = await get(path);
  if (!status.version) return null;
  /** @type {Api["PublishedAllocation"]} */
  let allocation = await get(`${path}/allocation`);
  if (allocation.version !== status.version) allocation = await get(`${path}/allocations/${status.version}`);
  // The state is read after the allocation, so it is never the older of the two.
  /** @type {[Pick<View, "state" | "editTag">, Api["History"], View["delivery"], Api["MeasuredDelivery"]]} */
  const [{ state, editTag }, { allocations }, delivery, { devices: measured }] = await Promise.all([
    getState(path),
    get(`${path}/allocations`),
    readDelivery(path, status.delivery),
    isLorawan(allocation) ? get(`${path}/measured-delivery`) : { devices: [] },
  ]);
  const key = `${name} ${allocation.epoch}`;
  const history = allocations.filter(({ version }) => version <= status.version);
  const documents = frozen({ name, path, key, status, allocation, state, editTag, history, delivery, measured });
  const scene = buildScene(state, allocation, earlier?.key === key ? earlier.scene : null);
  addStatuses({ ...documents, scene });
  return Object.freeze({ ...documents, scene: Object.freeze(scene) });
}

/**
 * A status of another version would contradict the view's allocation, so it is not taken.
 * @param {View} view
 * @param {Api["Status"]} status
 * @returns {View}
 */
export const withStatus = (view, status) =>
  status.version === view.allocation.version && status.revision >= view.status.revision
    ? Object.freeze({ ...view, status: frozen(status) })
    : view;
