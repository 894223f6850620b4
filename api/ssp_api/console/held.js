// Previews the allocation that is withheld while publication is paused.

import { get } from "./api.js";
import { comparison } from "./compare.js";
import { $, fill, link, onLink, say } from "./dom.js";
import { buildScene } from "./scene.js";
import { cause, changed } from "./trend.js";

const PREVIEW = "Held back";
const BUSY_LOOKS = 3;

export class Held {
  #live = null;
  #held = null;
  #read = null;
  #unread = new Set();
  #restUntil = 0;

  constructor(maps) {
    this.maps = maps;
    onLink("preview", () => {
      if (this.#isShown) maps.showOther(null);
      else this.#preview();
      this.#draw();
    });
  }

  get #isShown() {
    return this.maps.otherTitle === PREVIEW;
  }

  #preview() {
    this.maps.showOther(this.#held && buildScene(this.#held.state, this.#held.allocation), PREVIEW);
  }

  #keep(held) {
    this.#held = held;
    if (this.#isShown) this.#preview();
  }

  show(live) {
    const { status } = live;
    if (live.path !== this.#live?.path || !status.holds_back) {
      this.#keep(null);
      this.#unread.clear();
      this.#read = null;
    }
    this.#live = live;
    const key = `${status.revision} ${status.version}`;
    if (status.holds_back && key !== this.#read) this.#unread.add(key);
    // Wait for a pending solve to finish, but not for ever: under frequent reports one is always pending.
    if (this.#unread.size > (status.pending ? BUSY_LOOKS : 0) && Date.now() > this.#restUntil) this.#load(live, key);
    this.#draw();
  }

  async #load(live, key) {
    const [started, isSettled] = [Date.now(), !live.status.pending];
    this.#restUntil = Infinity;
    const held = await Promise.all(["/allocation/preview", "/state"].map((route) => get(live.path + route))).then(
      ([allocation, state]) => ({ allocation, state }),
      (error) => (error.status === 404 ? null : undefined),
    );
    this.#restUntil = Date.now() + 5 * (Date.now() - started);
    if (held === undefined || live.path !== this.#live.path || !this.#live.status.paused) return;
    this.#unread.clear();
    this.#read = isSettled ? key : null;
    this.#keep(held);
  }

  #draw() {
    const [{ status, allocation: live }, held] = [this.#live, this.#held?.allocation];
    $("held").hidden = !status.paused;
    const lead = held
      ? `It holds back an allocation (${cause(held)}) with these changes: ${changed(held)}. `
      : status.pending || this.#unread.size
        ? "A change is being planned. "
        : "Nothing is held back. ";
    const [lost, gained, table] = held && live ? comparison(live, held, PREVIEW) : [];
    fill(
      $("held"),
      say(
        "warn",
        `Publication is paused. ${lead}`,
        table && link("preview", "held", this.#isShown ? "Hide the preview" : "Preview"),
      ),
      lost,
      gained,
      this.#isShown && table,
      say("faint", "A reclaim or a lower power limit is still obeyed at once."),
    );
  }
}
