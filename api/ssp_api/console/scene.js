// A state and its allocation, laid out on a plane in metres, north up.

const METRES_A_DEGREE = 111_195;
const GOLDEN_ANGLE = 2.39996;

function projection(origin) {
  if (origin?.lat === undefined) {
    return { toPlane: ({ x_m, y_m }) => ({ x: x_m, y: -y_m }), toPosition: ({ x, y }) => ({ x_m: x, y_m: -y }) };
  }
  const across = METRES_A_DEGREE * Math.cos((origin.lat * Math.PI) / 180);
  const wrap = (degrees) => ((degrees + 540) % 360) - 180;
  return {
    toPlane: ({ lat, lon }) => ({ x: wrap(lon - origin.lon) * across, y: (origin.lat - lat) * METRES_A_DEGREE }),
    toPosition: ({ x, y }) => ({ lon: wrap(origin.lon + x / across), lat: origin.lat - y / METRES_A_DEGREE }),
  };
}

export function boundsOf(points) {
  const box = { left: Infinity, right: -Infinity, top: Infinity, bottom: -Infinity };
  for (const { x, y } of points) {
    [box.left, box.right] = [Math.min(box.left, x), Math.max(box.right, x)];
    [box.top, box.bottom] = [Math.min(box.top, y), Math.max(box.bottom, y)];
  }
  return points.length ? box : { left: 0, right: 0, top: 0, bottom: 0 };
}

// Where a device's gain to a node comes from. A measurement wins over a prediction, and that over the path-loss law.
function gainTo({ gains_db: measured, predicted_gains: predicted }, node) {
  if (measured && Object.hasOwn(measured, node)) return { source: "measured", gainDb: measured[node] };
  if (!(predicted && Object.hasOwn(predicted, node))) return { source: "law" };
  return { source: "predicted", gainDb: predicted[node].gain_db, sigmaDb: predicted[node].sigma_db };
}

// Marks each link whose gain is predicted. A listed gain stands for its reverse, unless that is listed too.
function withSources(links, listed = []) {
  const gains = new Map(listed.map((gain) => [`${gain.from}\n${gain.to}`, gain]));
  const gainOf = ({ from, to }) => gains.get(`${from}\n${to}`) ?? gains.get(`${to}\n${from}`);
  return links.map((link) => ({ ...link, isPredicted: (gainOf(link)?.sigma_db ?? null) !== null }));
}

// The state can be ahead of the allocation. What the allocation still uses is put back, where it stood `earlier`.
function withRemoved(state, allocation, earlier) {
  const gone = (ids, entries, known) => {
    const present = new Set(entries.map(({ id }) => id));
    return [...new Set(ids)]
      .filter((id) => id !== undefined && !present.has(id))
      .map((id) => ({ role: "router", ...known?.get(id)?.stated, id, up: false, isRemoved: true }));
  };
  const used = [
    ...allocation.devices.map((device) => device.node ?? device.heard_by?.[0]),
    ...allocation.links.flatMap(({ from, to }) => [from, to]),
  ];
  const planned = [...allocation.devices, ...allocation.unserved].map(({ id }) => id);
  const devices = [...state.devices, ...(state.silent?.devices ?? []).map((one) => ({ ...one, isSetAside: true }))];
  return {
    ...state,
    nodes: [...state.nodes, ...gone(used, state.nodes, earlier?.nodes)],
    devices: [...devices, ...gone(planned, devices, earlier?.devices)],
  };
}

export function buildScene(newest, allocation, earlier) {
  const state = withRemoved(newest, allocation, earlier);
  const { toPlane, toPosition } = projection(
    [...state.nodes, ...state.devices].find((entry) => entry.position)?.position,
  );
  const place = (entry) => ({
    id: entry.id,
    stated: entry,
    isRemoved: Boolean(entry.isRemoved),
    placed: Boolean(entry.position),
    ...(entry.position && toPlane(entry.position)),
  });
  const expired = new Set(state.band?.expired_nodes);
  const nodes = new Map(
    state.nodes.map((node, index) => [
      node.id,
      {
        ...place(node),
        kind: "node",
        index,
        role: node.role,
        up: node.up ?? true,
        cost: node.cost ?? 1,
        hasExpired: expired.has(node.id),
      },
    ]),
  );
  // A LoRaWAN device belongs to no node, and is drawn to its strongest. It `sends` on an order even if it is unserved.
  const orders = new Map(allocation.devices.map((device) => [device.id, { node: device.heard_by?.[0], ...device }]));
  const sends = new Map(
    [...allocation.devices, ...allocation.unserved].filter((one) => one.spreading_factor).map((one) => [one.id, one]),
  );
  const listed = new Map(allocation.unserved.map((device) => [device.id, device.reason]));
  const devices = new Map(
    state.devices.map((device) => [
      device.id,
      {
        ...place(device),
        kind: "device",
        reason:
          listed.get(device.id) ?? (orders.has(device.id) ? undefined : device.isSetAside ? "set_aside" : "unplanned"),
        orders: orders.get(device.id),
        sends: sends.get(device.id),
        node: nodes.get(orders.get(device.id)?.node),
        gain: orders.has(device.id) ? gainTo(device, orders.get(device.id).node) : null,
      },
    ]),
  );

  // Entries with no position are still drawn: nodes in rows below the rest, and devices in a spiral round their node.
  const placed = [...nodes.values(), ...devices.values()].filter((entry) => entry.placed);
  const box = boundsOf(placed);
  const loose = [...nodes.values()].filter((node) => !node.placed);
  const across = Math.ceil(Math.sqrt(loose.length) * 1.3);
  const step = (Math.max(box.right - box.left, box.bottom - box.top) || 1000) / Math.max(across, 4);
  loose.forEach((node, i) =>
    Object.assign(node, { x: box.left + step * (i % across), y: box.bottom + step * (1 + Math.floor(i / across)) }),
  );
  const nowhere = { x: box.left - step, y: box.bottom + step };
  const crowds = Map.groupBy(
    [...devices.values()].filter((device) => !device.placed),
    (device) => device.node ?? nowhere,
  );
  for (const [centre, crowd] of crowds) {
    crowd.forEach((device, i) => {
      const radius = step * (0.15 + 0.28 * Math.sqrt(i / crowd.length));
      Object.assign(device, {
        x: centre.x + radius * Math.cos(i * GOLDEN_ANGLE),
        y: centre.y + radius * Math.sin(i * GOLDEN_ANGLE),
      });
    });
  }

  const links = withSources(
    allocation.links.filter((link) => nodes.has(link.from) && nodes.has(link.to)),
    state.mesh?.links,
  );
  const byNode = Map.groupBy([...devices.values()], (device) => device.node);
  return {
    nodes,
    devices,
    byNode,
    links,
    find: (ref) => ref && (ref.kind === "node" ? nodes : devices).get(ref.id),
    toPlane,
    toPosition,
    hasFactors: sends.size > 0,
    isToScale: placed.length > 0,
    isPartlyPlaced: loose.length + crowds.size > 0,
  };
}
