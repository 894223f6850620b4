// The live map and the what-if map, which pan and zoom together.

import { $ } from "./dom.js";
import { paint } from "./paint.js";
import { boundsOf } from "./scene.js";

const REACH_PX = 14;

export class Maps {
  view = { x: 0, y: 0, scale: 1 };
  marks = { lit: [], selected: null, hovered: null };
  scenes = new Map([
    [$("map"), null],
    [$("other-map"), null],
  ]);
  #fitted = true;
  #asked = false;

  // `onClick` gets the device under the pointer, if any, and the place.
  constructor(onClick) {
    for (const canvas of this.scenes.keys()) this.#listen(canvas, onClick);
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

  showOther(scene) {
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

  draw() {
    if (this.#asked) return;
    this.#asked = true;
    requestAnimationFrame(() => {
      this.#asked = false;
      if (this.#fitted) this.#fitView();
      for (const [canvas, scene] of this.scenes) {
        // The timeline is the live schedule's, so it lights the live map alone.
        const marks = canvas === $("map") ? this.marks : { ...this.marks, lit: [] };
        if (scene && canvas.clientWidth) paint(canvas, scene, this.view, marks);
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

  #listen(canvas, onClick) {
    const fingers = new Map();
    let travelled = 0;
    const placeOf = ({ offsetX, offsetY }) => ({
      x: this.view.x + (offsetX - canvas.clientWidth / 2) / this.view.scale,
      y: this.view.y + (offsetY - canvas.clientHeight / 2) / this.view.scale,
    });
    const nearest = (event) => {
      const { x, y } = placeOf(event);
      let [found, least] = [null, REACH_PX / this.view.scale];
      for (const device of this.scenes.get(canvas)?.devices.values() ?? []) {
        const distance = Math.hypot(device.x - x, device.y - y);
        if (distance < least) [found, least] = [device.id, distance];
      }
      return found;
    };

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
