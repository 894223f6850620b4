// The mesh frame as a timeline, and the access frame as a grid.

import { $, brush, counted, dbm, h, keepingFocus, nodeColour, percent, style, toDbm } from "./dom.js";

// Groups the schedule's transmissions into one track for each channel, or a single track without channels.
function tracksOf(schedule) {
  const parts = schedule.flatMap((entry) => {
    const sends = entry.sends?.length ? entry.sends : entry.links.map(([from, to]) => ({ from, to }));
    return [...Map.groupBy(sends, (send) => send.channel ?? "")].map(([channel, sends]) => ({
      ...entry,
      channel,
      sends,
    }));
  });
  return [...Map.groupBy(parts, (part) => part.channel)].sort(([a], [b]) =>
    a.localeCompare(b, "en", { numeric: true }),
  );
}

const sendText = ({ from, to, mode, power_w: watts }) =>
  `${from} → ${to}${mode ? ` (${mode}, ${dbm(toDbm(watts))})` : ""}`;

export function showSchedule({ schedule, summary }, maps) {
  const shown = summary.airtime < 0.25 ? Math.max(...schedule.map((entry) => entry.start + entry.share)) : 1;
  const extent = `${percent(summary.airtime, 1)} of the frame${shown < 1 ? ", here enlarged" : ""}`;
  const usual = schedule.length
    ? `${counted(schedule.length, "set")} of links, in ${extent}. Point at one to see its links.`
    : "No link is scheduled.";
  const point = (part) => {
    const names = part?.sends.map(sendText).join(", ");
    $("schedule-note").textContent = part ? `${percent(part.share, 2)} of the frame: ${names}` : usual;
    maps.mark({ lit: part?.sends.map(({ from, to }) => [from, to]) ?? [] });
  };
  const block = (part) => {
    const count = counted(part.sends.length, "link");
    const button = h("button", { ariaLabel: `${count} for ${percent(part.share, 1)}` });
    Object.assign(button.style, { left: percent(part.start / shown, 4), width: percent(part.share / shown, 4) });
    const text = part.sends.length === 1 ? `${part.sends[0].from}→${part.sends[0].to}` : count;
    button.textContent = ($("schedule").clientWidth * part.share) / shown > 9 * text.length ? text : "";
    button.onpointerenter = button.onfocus = () => point(part);
    button.onpointerleave = button.onblur = () => point(null);
    return button;
  };
  const tracks = tracksOf(schedule).flatMap(([channel, parts]) => [
    h("span", { className: "faint" }, channel && `Channel ${channel}`),
    h("div", { className: "track" }, ...parts.map(block)),
  ]);
  point(null);
  keepingFocus($("schedule"), () => $("schedule").replaceChildren(...tracks));
}

export function showGrid(allocation, scene, maps, onPick) {
  const [canvas, { slots, devices }] = [$("grid"), allocation];
  $("slots").hidden = !slots;
  if (!slots) return;
  const columns = allocation.summary.subchannels / slots;
  canvas.style.height = `${Math.min(Math.max(24 * slots, 40), 170)}px`;
  const [pen, tint] = [brush(canvas), style("tint")];
  const [across, down] = [canvas.clientWidth / columns, canvas.clientHeight / slots];
  const gap = (size) => (size >= 4 ? 1 : 0);
  for (const device of devices) {
    pen.fillStyle = nodeColour(scene.nodes.get(device.node)?.index ?? 0, tint);
    pen.fillRect(
      device.first_subchannel * across,
      device.slot * down,
      device.subchannels * across - gap(across),
      down - gap(down),
    );
  }

  const usual = `${counted(columns, "sub-channel")} across, ${counted(slots, "slot")} down. Each block has its node's colour.`;
  const under = ({ offsetX, offsetY }) => {
    const [slot, column] = [Math.floor(offsetY / down), Math.floor(offsetX / across)];
    return devices.find(
      (d) => d.slot === slot && d.first_subchannel <= column && column < d.first_subchannel + d.subchannels,
    );
  };
  const point = (device) => {
    $("grid-note").textContent = device
      ? `${device.id} at ${device.node}: ${counted(device.subchannels, "sub-channel")} from ${device.first_subchannel}, slot ${device.slot}`
      : usual;
    maps.mark({ hovered: scene.devices.get(device?.id) ?? null });
  };
  canvas.onpointermove = (event) => point(under(event));
  canvas.onpointerleave = () => point(null);
  canvas.onclick = (event) => onPick(scene.devices.get(under(event)?.id) ?? null);
  $("grid-note").textContent = usual;
}
