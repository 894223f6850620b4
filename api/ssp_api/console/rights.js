// @ts-check
// Says what the token may do, and hides the operator's actions from any other.

/** @import { Api } from "./types.js" */

import { $, fill } from "./dom.js";

/** @param {Api["Me"] | null} me Null while signed out. */
export function showRights(me) {
  document.body.classList.toggle("looking", !me?.operator);
  if (!me || me.operator) return fill($("rights"));
  const kind = me.read_only ? "A read-only token" : me.node ? `The token of ${me.node}` : "A token for reports";
  const where = me.network ? ` for ${me.network}` : "";
  fill($("rights"), `${kind}${where}: here it can look and export. Edits, pauses and what-ifs need the operator's.`);
}
