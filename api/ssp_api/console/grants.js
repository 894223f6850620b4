// Spectrum grants that are about to expire, or have expired.

import { now } from "./api.js";
import { clock, duration, say, some } from "./dom.js";

// As for the alert GrantRunningOut.
const SOON_MS = 5 * 60_000;

const timeLeft = (time) => duration((time - now()) / 1000);
const grantsOf = (ids) => [ids.length === 1 ? "The spectrum grant of " : "The spectrum grants of ", some("node", ids)];

export const hasExpired = (status, id) => Boolean(status.expired_nodes?.includes(id));

export function expiredNotice({ status: { expired_nodes: expired } }) {
  if (!expired?.length) return null;
  const [has, it] = expired.length === 1 ? ["has", "it is"] : ["have", "they are"];
  return ["bad", ...grantsOf(expired), ` ${has} expired. Until renewed, ${it} off the mesh.`];
}

export function expiringNotice({ status, state }) {
  const next = Date.parse(status.next_expiry_at);
  if (!(next - now() < SOON_MS)) return null;
  const isSoon = ([id, time]) => !hasExpired(status, id) && Date.parse(time) - now() < SOON_MS;
  const ids = Object.entries(state.band?.expires_at ?? {})
    .filter(isSoon)
    .sort((a, b) => Date.parse(a[1]) - Date.parse(b[1]))
    .map(([id]) => id);
  const ends = ids.length === 1 ? " expires" : " expire soon, the first";
  return ids.length > 0 && ["warn", ...grantsOf(ids), `${ends} in ${timeLeft(next)}, at ${clock(next)}.`];
}

export const nextExpiry = ({ next_expiry_at: next }) => next && `a grant ends in ${timeLeft(Date.parse(next))}`;

export function aboutGrant({ status, state }, id) {
  const grants = state.band?.expires_at ?? {};
  if (!Object.hasOwn(grants, id)) return null;
  const time = Date.parse(grants[id]);
  if (hasExpired(status, id)) return say("bad", `Its spectrum grant expired at ${clock(time)}.`);
  return say(time - now() < SOON_MS ? "warn" : "", `Its spectrum grant ends in ${timeLeft(time)}, at ${clock(time)}.`);
}
