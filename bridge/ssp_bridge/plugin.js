// @ts-check
// The SSP controller's ADR plugin, for ChirpStack 4.6 or later.
//
// It gives a device the order in its variable `ssp_order`: "data rate,power index,transmissions,expiry in Unix
// seconds". With no such order, or an expired one, it decides as ChirpStack's default algorithm does.

/**
 * @typedef {{ dr: number, txPowerIndex: number, nbTrans: number }} Settings
 * @typedef {{ fCnt: number, maxSnr: number, txPowerIndex: number }} Uplink
 * @typedef {Settings & {
 *   adr: boolean, regionCommonName: string, minDr: number, maxDr: number, maxTxPowerIndex: number,
 *   requiredSnrForDr: number, installationMargin: number, uplinkHistory: Uplink[],
 *   deviceVariables?: Record<string, string>,
 * }} AdrRequest
 */

const FULL_HISTORY = 20;
const MOST_TRANSMISSIONS = 3;
const SF7_FLOOR_DB = -7.5;
const DB_PER_DATA_RATE = 2.5;
const DB_PER_POWER_INDEX = 2;
const DB_PER_DEFAULT_STEP = 3;

export function name() {
  return "SSP controller";
}

export function id() {
  return "ssp";
}

/** @type {(req: AdrRequest) => Settings} */
export function handle(req) {
  if (!req.adr) {
    return { dr: req.dr, txPowerIndex: req.txPowerIndex, nbTrans: req.nbTrans };
  }
  const order = liveOrder(req.deviceVariables?.ssp_order);
  return order ? follow(req, order) : defaultRule(req);
}

/**
 * Each setting has four bits on the air, so a larger one is rubbish. So is an expiry in milliseconds.
 * @type {(text: string | undefined) => Settings | null}
 */
function liveOrder(text) {
  if (typeof text !== "string" || !/^(\d{1,2},){3}\d{1,11}$/.test(text)) {
    return null;
  }
  const [dr, txPowerIndex, nbTrans, expiry] = text.split(",").map(Number);
  const isValid = nbTrans >= 1 && Math.max(dr, txPowerIndex, nbTrans) <= 15;
  return isValid && expiry * 1000 > Date.now() ? { dr, txPowerIndex, nbTrans } : null;
}

/**
 * A device that has backed off has an empty history, so it keeps its own settings until they prove too cautious.
 * @type {(req: AdrRequest, order: Settings) => Settings}
 */
function follow(req, order) {
  const dr = Math.min(Math.max(order.dr, req.minDr), req.maxDr, sf7DataRate(req));
  const txPowerIndex = Math.min(order.txPowerIndex, req.maxTxPowerIndex);
  const nbTrans = Math.min(order.nbTrans, MOST_TRANSMISSIONS);
  if ((dr <= req.dr && txPowerIndex <= req.txPowerIndex) || wouldBeHeard(req, dr, txPowerIndex)) {
    return { dr, txPowerIndex, nbTrans };
  }
  return {
    dr: Math.min(dr, req.dr),
    txPowerIndex: Math.min(txPowerIndex, req.txPowerIndex),
    nbTrans: Math.max(nbTrans, Math.min(req.nbTrans, MOST_TRANSMISSIONS)),
  };
}

/**
 * More power earns no credit until it has been heard, since a device may have no more to give.
 * @type {(req: AdrRequest, dr: number, txPowerIndex: number) => boolean}
 */
function wouldBeHeard(req, dr, txPowerIndex) {
  const floor = SF7_FLOOR_DB - DB_PER_DATA_RATE * (sf7DataRate(req) - dr);
  return (
    req.uplinkHistory.length >= FULL_HISTORY &&
    req.uplinkHistory.some(
      (one) => one.maxSnr - DB_PER_POWER_INDEX * Math.max(txPowerIndex - one.txPowerIndex, 0) >= floor,
    )
  );
}

/**
 * The fastest data rate of 125 kHz.
 * @type {(req: AdrRequest) => number}
 */
function sf7DataRate(req) {
  return req.regionCommonName === "US915" ? 3 : 5;
}

/**
 * Each 3 dB to spare raises the data rate, or else lowers the power. A shortfall raises the power, on a full history.
 * @type {(req: AdrRequest) => Settings}
 */
function defaultRule(req) {
  const fastest = Math.min(req.maxDr, sf7DataRate(req));
  const dr = Math.min(req.dr, fastest);
  const nbTrans = defaultTransmissions(req);
  const bestSnr = Math.max(-999, ...req.uplinkHistory.map((one) => one.maxSnr));
  const steps = Math.trunc((bestSnr - req.requiredSnrForDr - req.installationMargin) / DB_PER_DEFAULT_STEP);
  if (steps < 0) {
    const isFull = req.uplinkHistory.filter((one) => one.txPowerIndex === req.txPowerIndex).length >= FULL_HISTORY;
    return { dr, txPowerIndex: isFull ? Math.max(req.txPowerIndex + steps, 0) : req.txPowerIndex, nbTrans };
  }
  const faster = Math.min(steps, fastest - dr);
  const quieter = Math.max(Math.min(steps - faster, req.maxTxPowerIndex - req.txPowerIndex), 0);
  return { dr: dr + faster, txPowerIndex: req.txPowerIndex + quieter, nbTrans };
}

/** @type {(req: AdrRequest) => number} */
function defaultTransmissions({ uplinkHistory: history, nbTrans }) {
  const count = history.length;
  const loss = count < FULL_HISTORY ? 0 : (history[count - 1].fCnt - history[0].fCnt + 1 - count) / count;
  const change = loss < 0.05 ? -1 : loss < 0.1 ? 0 : loss < 0.3 ? 1 : 2;
  return clampTransmissions(clampTransmissions(nbTrans) + change);
}

/** @type {(nbTrans: number) => number} */
function clampTransmissions(nbTrans) {
  return Math.min(Math.max(nbTrans, 1), MOST_TRANSMISSIONS);
}
