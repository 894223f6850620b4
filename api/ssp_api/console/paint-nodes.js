// Drawing nodes, candidate sites and their names.

import { nodeColour } from "./dom.js";
import { placeLabels } from "./labels.js";
import { label, ring, stroke } from "./pen.js";

// With more nodes than this in view, ordinary routers and candidates get no label.
const CROWD = 70;

const DIAMOND = [
  [0, -1],
  [1, 0],
  [0, 1],
  [-1, 0],
];
const SQUARE = [
  [-1, -1],
  [1, -1],
  [1, 1],
  [-1, 1],
];
const TRIANGLE = [
  [0, -1],
  [1, 0.8],
  [-1, 0.8],
];
const SHAPES = {
  base_station: { corners: DIAMOND, scale: 1.9, rank: 0, fill: "ink", edge: "page" },
  chosen: { corners: TRIANGLE, scale: 1.6, rank: 2, fill: "accent", edge: "page" },
  router: { corners: SQUARE, scale: 1, rank: 4, edge: "ink" },
  candidate: { corners: TRIANGLE, scale: 0.9, rank: 5, fill: "page", edge: "faint", quiet: true },
};

export function paintNodes(tools, marks) {
  const { pen, at, onScreen, colours, scene } = tools;
  const nodes = new Map([...scene.nodes, ...(marks.plan?.sites ?? []).map((site) => [site.id, site])]);
  const planned = (marks.plan?.links ?? []).filter((pair) => pair.every((id) => nodes.has(id)));
  const segments = planned.map((pair) => pair.map((id) => at(nodes.get(id))));
  pen.setLineDash([5, 5]);
  stroke(pen, colours.accent, 1.5, 1, segments);
  pen.setLineDash([]);

  const shown = [...nodes.values()].filter((node) => onScreen(at(node)));
  const size = shown.length > pen.canvas.clientWidth / 3 ? 2.5 : shown.length > 60 ? 3.5 : shown.length > 25 ? 5 : 6;
  const isPicked = (node) => [marks.selected, marks.hovered].some((ref) => ref?.kind === "node" && ref.id === node.id);
  const markers = shown.map((node) => {
    const [[x, y], shape] = [at(node), SHAPES[node.role]];
    const fault = node.isRemoved ? " was removed" : !node.up ? " is down" : node.hasExpired ? ": grant expired" : "";
    const rank = Math.min(shape.rank, isPicked(node) ? 1 : fault ? 3 : Infinity);
    const name = node.id.length > 20 ? `${node.id.slice(0, 19)}…` : node.id;
    const [text, matters] = [name + fault, rank < SHAPES.router.rank];
    const named = matters || shown.length <= (shape.quiet ? 30 : CROWD);
    const tone = isPicked(node) ? "accent" : marks.rings?.get(node.id);
    const r = size * shape.scale + (tone ? 4 : 0);
    return { node, shape, x, y, rank, text, fault, matters, tone, r, width: named && pen.measureText(text).width };
  });
  markers.sort((a, b) => a.rank - b.rank);

  for (const { node, shape, x, y, r, tone } of markers.toReversed()) {
    const reach = size * shape.scale;
    pen.beginPath();
    for (const [dx, dy] of shape.corners) pen.lineTo(x + reach * dx, y + reach * dy);
    pen.closePath();
    // With LoRaWAN, colour stands for the spreading factor.
    const own = scene.hasFactors ? colours.faint : nodeColour(node.index, colours.tint);
    pen.fillStyle = node.up ? (colours[shape.fill] ?? own) : colours.page;
    Object.assign(pen, { strokeStyle: colours[node.up ? shape.edge : "bad"], lineWidth: 1.2 });
    pen.fill();
    pen.stroke();
    if (tone) ring(pen, colours[tone], [x, y], r + 1);
  }
  for (const { marker, x, y } of placeLabels(markers, pen.canvas.clientWidth, pen.canvas.clientHeight)) {
    const { node, text, fault, shape } = marker;
    label(tools, text, x, y, colours[fault ? "bad" : isPicked(node) ? "accent" : shape.quiet ? "faint" : "ink"]);
  }
}
