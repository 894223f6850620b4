// Drawing a scene. Each node's devices are one path, which keeps ten thousand of them smooth.

import { brush, nodeColour, si, style } from "./dom.js";

export function paint(canvas, scene, view, marks) {
  const pen = brush(canvas);
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const at = ({ x, y }) => [width / 2 + (x - view.x) * view.scale, height / 2 + (y - view.y) * view.scale];
  const onScreen = ([x, y]) => x > -20 && x < width + 20 && y > -20 && y < height + 20;
  const colours = Object.fromEntries(
    ["ink", "faint", "mesh", "accent", "bad", "page", "tint"].map((name) => [name, style(name)]),
  );
  const tools = { pen, at, onScreen, colours, scene };
  Object.assign(pen, { lineCap: "round", font: "12px system-ui, sans-serif" });

  const visible = [...scene.devices.values()].filter((device) => onScreen(at(device))).length;
  paintDevices(tools, visible);
  paintLinks(tools, marks.lit.length ? marks.lit : routeOf(scene.devices.get(marks.selected)));
  paintNodes(tools);
  for (const id of [marks.selected, marks.hovered]) paintMark(tools, scene.devices.get(id));
  paintScale(tools, view.scale, height);
}

function stroke(pen, colour, width, alpha, segments) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, globalAlpha: alpha });
  pen.beginPath();
  for (const [from, to] of segments) {
    pen.moveTo(...from);
    pen.lineTo(...to);
  }
  pen.stroke();
  pen.globalAlpha = 1;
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

function label({ pen, colours }, text, x, y, colour) {
  Object.assign(pen, { strokeStyle: colours.page, lineWidth: 3, fillStyle: colour, lineJoin: "round" });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

function paintDevices({ pen, at, onScreen, colours, scene }, visible) {
  const radius = visible > 4000 ? 1 : visible > 600 ? 1.5 : visible > 150 ? 2.5 : 3.5;
  for (const [node, devices] of scene.byNode) {
    const points = devices.map(at).filter(onScreen);
    if (!node) {
      stroke(
        pen,
        colours.bad,
        radius < 2 ? 1 : 1.5,
        1,
        points.flatMap((point) => cross(point, radius + 1)),
      );
      continue;
    }
    const [colour, hub] = [nodeColour(node.index, colours.tint), at(node)];
    stroke(
      pen,
      colour,
      1 / devicePixelRatio,
      visible > 4000 ? 0.12 : visible > 600 ? 0.25 : 0.6,
      points.map((point) => [point, hub]),
    );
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
}

function routeOf(device) {
  return (device?.orders?.routes ?? []).flatMap(({ path }) => path.slice(1).map((to, i) => [path[i], to]));
}

function paintLinks({ pen, at, colours, scene }, lit) {
  const ends = (pair) => pair.map((id) => at(scene.nodes.get(id)));
  const busiest = Math.max(...scene.links.map((link) => link.flow_bps));
  for (const link of scene.links) {
    const width = 0.8 + 4 * Math.sqrt(link.flow_bps / busiest);
    stroke(pen, colours.mesh, width, lit.length ? 0.25 : 0.85, [ends([link.from, link.to])]);
  }
  stroke(pen, colours.accent, 5, 1, lit.filter((pair) => pair.every((id) => scene.nodes.has(id))).map(ends));
}

function paintNodes(tools) {
  const { pen, at, onScreen, colours, scene } = tools;
  const shown = [...scene.nodes.values()].filter((node) => onScreen(at(node)));
  const size = shown.length > 60 ? 3.5 : 6;
  for (const node of shown) {
    const [[x, y], isHub] = [at(node), node.role === "base_station"];
    const r = isHub ? 1.7 * size + 1 : size;
    pen.beginPath();
    if (isHub)
      [
        [x, y - r],
        [x + r, y],
        [x, y + r],
        [x - r, y],
      ].forEach((corner) => pen.lineTo(...corner));
    else pen.rect(x - r, y - r, 2 * r, 2 * r);
    pen.closePath();
    const fill = !node.up ? colours.page : isHub ? colours.ink : nodeColour(node.index, colours.tint);
    Object.assign(pen, { fillStyle: fill, strokeStyle: node.up ? colours.ink : colours.bad, lineWidth: 1.2 });
    pen.fill();
    pen.stroke();
  }
  // Names go on top, and nodes at one place stack theirs.
  const taken = new Map();
  for (const node of shown.filter((node) => shown.length <= 60 || node.role === "base_station" || !node.up)) {
    const [x, y] = at(node);
    const spot = `${Math.round(x / 12)} ${Math.round(y / 12)}`;
    taken.set(spot, (taken.get(spot) ?? 0) + 1);
    const name = node.id.length > 20 ? `${node.id.slice(0, 19)}…` : node.id;
    label(
      tools,
      node.up ? name : `${name} is down`,
      x + size + 5,
      y + 7 - 13 * taken.get(spot),
      node.up ? colours.ink : colours.bad,
    );
  }
}

function paintMark(tools, device) {
  if (!device) return;
  const { pen, at, colours } = tools;
  const [x, y] = at(device);
  if (device.node) stroke(pen, colours.accent, 2, 1, [[[x, y], at(device.node)]]);
  Object.assign(pen, { strokeStyle: colours.accent, lineWidth: 2 });
  pen.beginPath();
  pen.arc(x, y, 8, 0, 2 * Math.PI);
  pen.stroke();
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
