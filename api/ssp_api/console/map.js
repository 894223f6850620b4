// The live map and the what-if map, which pan and zoom together.

import { $ } from "./dom.js";
import { drawing } from "./faults.js";
import { paint } from "./paint.js";
import { boundsOf } from "./scene.js";

const [REACH_PX, STEP_PX] = [14, 60];
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class Maps {
  view = { x: 0, y: 0, scale: 1 };
  marks = { lit: [], selected: null, hovered: null, rings: null, plan: null };
  otherTitle = null;
  scenes = new Map([
    [$("map"), null],
    [$("other-map"), null],
  ]);
  #fitted = true;
  #asked = false;

  // `onClick` gets the device or node under the pointer, if any, and the position.
  constructor(onClick) {
    for (const canvas of this.scenes.keys()) {
      this.#listen(canvas, onClick);
      canvas.onkeydown = (event) => this.#press(event, onClick);
    }
    new ResizeObserver(() => this.draw()).observe($("map"));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
    $("fit").onclick = () => this.fit();
    $("zoom-in").onclick = () => this.#zoom(1.5, this.view);
    $("zoom-out").onclick = () => this.#zoom(1 / 1.5, this.view);
  }

  show(scene) {
    this.scenes.set($("map"), scene);
    this.draw();
  }

  showOther(scene, title) {
    this.otherTitle = $("other-caption").textContent = scene ? title : null;
    this.scenes.set($("other-map"), scene);
    $("other").hidden = $("live-caption").hidden = !scene;
    this.draw();
  }

  mark(marks) {
    Object.assign(this.marks, marks);
    this.draw();
  }

  fit() {
    this.#fitted = true;
    this.draw();
  }

  // Brings a position into view, if it is off screen.
  reveal({ x, y }) {
    const outside = (offset, size) => Math.abs(offset) * this.view.scale > size / 2 - 10;
    if (
      this.#fitted ||
      !(outside(x - this.view.x, $("map").clientWidth) || outside(y - this.view.y, $("map").clientHeight))
    )
      return;
    Object.assign(this.view, { x, y });
    this.draw();
  }

  draw() {
    if (this.#asked) return;
    this.#asked = true;
    requestAnimationFrame(() => {
      this.#asked = false;
      if (this.#fitted) this.#fitView();
      for (const [canvas, scene] of this.scenes) {
        // The schedule, the channels and a placement belong to the live network, so only its map shows them.
        const marks = canvas === $("map") ? this.marks : { ...this.marks, lit: [], plan: null, rings: null };
        if (scene && canvas.clientWidth) drawing("the map", () => paint(canvas, scene, this.view, marks));
      }
    });
  }

  #fitView() {
    const box = boundsOf(
      [...this.scenes.values()]
        .filter(Boolean)
        .flatMap((scene) => [...scene.nodes.values(), ...scene.devices.values()]),
    );
    const room = (pixels, metres) => Math.max(pixels - 70, 10) / Math.max(metres, 10);
    const scale = Math.min(
      room($("map").clientWidth, box.right - box.left),
      room($("map").clientHeight, box.bottom - box.top),
    );
    this.view = { x: (box.left + box.right) / 2, y: (box.top + box.bottom) / 2, scale };
  }

  #zoom(factor, { x, y }) {
    const scale = Math.min(Math.max(this.view.scale * factor, 1e-7), 1e3);
    const kept = this.view.scale / scale;
    this.view = { x: x + (this.view.x - x) * kept, y: y + (this.view.y - y) * kept, scale };
    this.#fitted = false;
    this.draw();
  }

  // A click prefers a node to the devices around it.
  #nearest(canvas, { x, y }, reachPx) {
    const scene = this.scenes.get(canvas);
    let [found, least] = [null, reachPx];
    for (const entry of scene ? [...scene.nodes.values(), ...scene.devices.values()] : []) {
      const pixels = Math.hypot(entry.x - x, entry.y - y) * this.view.scale - (entry.kind === "node" ? 5 : 0);
      if (pixels < least) [found, least] = [entry, pixels];
    }
    return found;
  }

  #press(event, onClick) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const pan = ([dx, dy]) => {
      this.view.x += (dx * STEP_PX) / this.view.scale;
      this.view.y += (dy * STEP_PX) / this.view.scale;
      this.#zoom(1, this.view);
    };
    const action = {
      "+": () => this.#zoom(1.5, this.view),
      "=": () => this.#zoom(1.5, this.view),
      "-": () => this.#zoom(1 / 1.5, this.view),
      0: () => this.fit(),
      Enter: () => onClick(this.#nearest(event.target, this.view, Infinity), this.view),
      Escape: () => onClick(null, null),
    }[event.key];
    if (!action && !ARROWS[event.key]) return;
    event.preventDefault();
    if (action) action();
    else pan(ARROWS[event.key]);
  }

  #listen(canvas, onClick) {
    const fingers = new Map();
    let travelled = 0;
    const placeOf = ({ offsetX, offsetY }) => ({
      x: this.view.x + (offsetX - canvas.clientWidth / 2) / this.view.scale,
      y: this.view.y + (offsetY - canvas.clientHeight / 2) / this.view.scale,
    });
    const nearest = (event) => this.#nearest(canvas, placeOf(event), REACH_PX);

    canvas.addEventListener(
      "wheel",
      (event) => {
        event.preventDefault();
        this.#zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), placeOf(event));
      },
      { passive: false },
    );
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      fingers.set(event.pointerId, event);
      travelled = 0;
    };
    canvas.onpointermove = (event) => {
      const last = fingers.get(event.pointerId);
      if (!last) {
        const hovered = nearest(event);
        canvas.style.cursor = hovered === null ? "" : "pointer";
        if (hovered !== this.marks.hovered) this.mark({ hovered });
        return;
      }
      const [dx, dy] = [event.clientX - last.clientX, event.clientY - last.clientY];
      const other = [...fingers.values()].find((finger) => finger !== last);
      const apart = (finger) => Math.hypot(finger.clientX - other.clientX, finger.clientY - other.clientY) || 1;
      travelled += Math.hypot(dx, dy);
      fingers.set(event.pointerId, event);
      this.view.x -= dx / this.view.scale / fingers.size;
      this.view.y -= dy / this.view.scale / fingers.size;
      this.#zoom(other ? apart(event) / apart(last) : 1, placeOf(event));
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      if (fingers.delete(event.pointerId) && travelled < 5 && event.type === "pointerup")
        onClick(nearest(event), placeOf(event));
    };
    canvas.onpointerleave = () => this.mark({ hovered: null });
  }
}
