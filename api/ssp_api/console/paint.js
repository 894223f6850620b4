// Drawing a scene. Each node's devices are drawn as one canvas path, which is fast enough for 10,000.

import { $, brush, fill, h, nodeColour, si, style } from "./dom.js";
import { paintNodes } from "./paint-nodes.js";
import { label, ring, stroke } from "./pen.js";

export function paint(canvas, scene, view, marks) {
  const pen = brush(canvas);
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const at = ({ x, y }) => [width / 2 + (x - view.x) * view.scale, height / 2 + (y - view.y) * view.scale];
  const onScreen = ([x, y]) => x > -20 && x < width + 20 && y > -20 && y < height + 20;
  const colours = Object.fromEntries(
    ["ink", "faint", "mesh", "accent", "good", "bad", "stored", "page", "tint"].map((name) => [name, style(name)]),
  );
  const pointsOf = (devices, test) => devices.filter(test).map(at).filter(onScreen);
  const tools = { pen, at, onScreen, pointsOf, colours, scene };
  Object.assign(pen, { lineCap: "round", font: "12px system-ui, sans-serif" });

  const visible = [...scene.devices.values()].filter((device) => onScreen(at(device))).length;
  paintDevices(tools, visible);
  paintLinks(tools, marks.lit.length ? marks.lit : linksOf(scene, scene.find(marks.selected)));
  paintWithoutOrders(tools, visible);
  paintNodes(tools, marks);
  for (const ref of [marks.selected, marks.hovered]) paintMark(tools, scene.find(ref));
  paintScale(tools, view.scale, height);
}

const cross = ([x, y], r) => [
  [
    [x - r, y - r],
    [x + r, y + r],
  ],
  [
    [x - r, y + r],
    [x + r, y - r],
  ],
];

const DASHES = [4, 4];
const hasNoRoute = (device) => device.orders?.routes?.length === 0;
const isWaiting = (device) => ["waiting", "unplanned"].includes(device.reason);
const factorOf = (device) => device.sends?.spreading_factor;
const factorColour = (factor) => style(`sf${factor}`);
const isPredicted = (device) => device.gain?.source === "predicted";

// Shows the legend's entries for only those marks that the scene has.
export function showLegend({ devices, links }) {
  const all = [...devices.values()];
  const shown = {
    unserved: all.some((device) => device.reason && !isWaiting(device)),
    mesh: links.length > 0,
    waiting: all.some(isWaiting),
    stored: all.some(hasNoRoute),
    predicted: all.some(isPredicted) || links.some((link) => link.isPredicted),
  };
  for (const [name, isShown] of Object.entries(shown)) $(`${name}-key`).hidden = !isShown;
  const factors = [...new Set(all.filter((device) => device.orders).map(factorOf))]
    .filter(Boolean)
    .sort((a, b) => a - b);
  const key = (factor) => h("span", {}, h("b", { className: `sf${factor}` }, "●"), ` SF${factor} `);
  fill($("factor-key"), ...factors.map(key));
}

function dots(pen, colour, points, radius) {
  pen.fillStyle = colour;
  for (const [x, y] of points) {
    if (radius < 2) {
      pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
    } else {
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.fill();
    }
  }
}

function radiusOf({ canvas }, visible) {
  if (visible > (canvas.clientWidth * canvas.clientHeight) / 20) return 0.5;
  return visible > 4000 ? 1 : visible > 600 ? 1.5 : visible > 150 ? 2.5 : 3.5;
}

function paintDevices({ pen, at, pointsOf, colours, scene }, visible) {
  const radius = radiusOf(pen, visible);
  const alpha = visible > 4000 ? 0.12 : visible > 600 ? 0.25 : 0.6;
  for (const [node, devices] of scene.byNode) {
    if (!node) continue;
    const [colour, hub] = [devices[0].sends ? colours.faint : nodeColour(node.index, colours.tint), at(node)];
    for (const dashed of [false, true]) {
      const spokes = pointsOf(devices, (device) => isPredicted(device) === dashed).map((point) => [point, hub]);
      pen.setLineDash(dashed ? DASHES : []);
      stroke(pen, colour, 1 / devicePixelRatio, devices[0].sends ? alpha / 2 : alpha, spokes);
    }
    pen.setLineDash([]);
    for (const [factor, alike] of Map.groupBy(devices, factorOf)) {
      const points = pointsOf(alike, (device) => !hasNoRoute(device));
      dots(pen, factor ? factorColour(factor) : colour, points, radius);
    }
    dots(pen, colours.stored, pointsOf(devices, hasNoRoute), radius);
  }
}

// Drawn over the links and on a pale ground, so that a few stand out among thousands.
function paintWithoutOrders({ pen, pointsOf, colours, scene }, visible) {
  const [others, radius] = [scene.byNode.get(undefined) ?? [], radiusOf(pen, visible)];
  const areFew = others.length < 500;
  const heardByNone = pointsOf(others, (device) => device.orders);
  dots(pen, colours.faint, heardByNone, radius);
  const crosses = pointsOf(others, (device) => !device.orders && !isWaiting(device)).flatMap((point) =>
    cross(point, areFew ? Math.max(radius + 1, 3) : radius + 1),
  );
  if (areFew) stroke(pen, colours.page, 5, 1, crosses);
  stroke(pen, colours.bad, areFew ? 1.8 : 1, 1, crosses);
  for (const point of pointsOf(others, isWaiting)) ring(pen, colours.stored, point, radius + 2.5);
}

function linksOf(scene, picked) {
  if (picked?.kind === "node")
    return scene.links.map(({ from, to }) => [from, to]).filter((pair) => pair.includes(picked.id));
  return (picked?.orders?.routes ?? []).flatMap(({ path }) => path.slice(1).map((to, i) => [path[i], to]));
}

function paintLinks({ pen, at, colours, scene }, lit) {
  const ends = (pair) => pair.map((id) => at(scene.nodes.get(id)));
  const busiest = Math.max(...scene.links.map((link) => link.flow_bps));
  for (const link of scene.links) {
    const width = 0.8 + 4 * Math.sqrt(link.flow_bps / busiest);
    pen.setLineDash(link.isPredicted ? DASHES.map((length) => length + width) : []);
    stroke(pen, colours.mesh, width, lit.length ? 0.25 : 0.85, [ends([link.from, link.to])]);
  }
  pen.setLineDash([]);
  stroke(pen, colours.accent, 3.5, 1, lit.filter((pair) => pair.every((id) => scene.nodes.has(id))).map(ends));
}

function paintMark(tools, device) {
  if (device?.kind !== "device") return;
  const { pen, at, colours } = tools;
  const [x, y] = at(device);
  if (device.node) stroke(pen, colours.accent, 2, 1, [[[x, y], at(device.node)]]);
  ring(pen, colours.accent, [x, y], 8);
  label(tools, device.id, x - pen.measureText(device.id).width / 2, y + 22, colours.accent);
}

function paintScale(tools, scale, height) {
  const { pen, colours, scene } = tools;
  const decade = 10 ** Math.floor(Math.log10(110 / scale));
  const metres = decade * [5, 2, 1].find((step) => step * decade * scale <= 110.01);
  if (scene.isToScale)
    stroke(pen, colours.faint, 1.5, 1, [
      [
        [10, height - 8],
        [10 + metres * scale, height - 8],
      ],
    ]);
  const notes = [scene.isToScale && si(metres, "m"), scene.isPartlyPlaced && "what has no position is placed freely"];
  label(tools, notes.filter(Boolean).join(" · "), 10, height - 14, colours.faint);
}
