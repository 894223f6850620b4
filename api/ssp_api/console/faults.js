// @ts-check
// Showing what went wrong: a request that failed, or a part of the page that could not be drawn.

import { Unreachable } from "./api.js";
import { $, fill, h } from "./dom.js";

/** @type {Map<string, string>} */
const undrawn = new Map();

/** @type {(error: Error, text?: string) => HTMLElement} */
export const fault = (error, text = error.message) =>
  h("p", { className: error instanceof Unreachable ? "bad unreachable" : "bad" }, text);

// Called whenever the controller answers.
export function noteReachable() {
  for (const element of document.querySelectorAll(".unreachable"))
    Object.assign(element, { className: "warn", textContent: "The controller is back. Try again." });
}

/**
 * Draws one part of the page. If that fails, the page says so, and the other parts are still drawn.
 * @param {string} part
 * @param {() => unknown} draw
 */
export function drawing(part, draw) {
  try {
    draw();
    if (!undrawn.delete(part)) return;
  } catch (error) {
    if (!undrawn.has(part)) reportError(error);
    undrawn.set(part, String(error));
  }
  const sentences = [...undrawn].map(
    ([name, why]) => `The console could not draw ${name}, which may be out of date (${why}).`,
  );
  fill($("draw-error"), sentences.join(" "));
}
