// The mesh frame as a timeline, and the access frame as a grid.

import { $, brush, counted, h, nodeColour, percent, style } from "./dom.js";

export function showSchedule({ schedule, summary }, maps) {
  const shown = summary.airtime < 0.25 ? summary.airtime : 1;
  const extent = `${percent(summary.airtime, 1)} of the frame${shown < 1 ? ", here enlarged" : ""}`;
  const usual = schedule.length
    ? `${counted(schedule.length, "set")} of links, in ${extent}. Point at one to see its links.`
    : "No link is scheduled.";
  const point = (entry) => {
    const names = entry?.links
      .slice(0, 6)
      .map((link) => link.join(" → "))
      .join(", ");
    const more = entry?.links.length > 6 ? ` and ${entry.links.length - 6} more` : "";
    $("schedule-note").textContent = entry ? `${percent(entry.share, 2)} of the frame: ${names}${more}` : usual;
    maps.mark({ lit: entry?.links ?? [] });
  };
  const buttons = schedule.map((entry) => {
    const button = h("button", { ariaLabel: `${counted(entry.links.length, "link")} for ${percent(entry.share, 1)}` });
    Object.assign(button.style, { left: percent(entry.start / shown, 4), width: percent(entry.share / shown, 4) });
    const text = entry.links.length === 1 ? entry.links[0].join("→") : counted(entry.links.length, "link");
    button.textContent = ($("schedule").clientWidth * entry.share) / shown > 8 * text.length ? text : "";
    button.onpointerenter = button.onfocus = () => point(entry);
    button.onpointerleave = button.onblur = () => point(null);
    return button;
  });
  $("schedule").replaceChildren(...buttons);
  point(null);
}

export function showGrid(allocation, scene, maps, onPick) {
  const [canvas, { slots, devices }] = [$("grid"), allocation];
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
    maps.mark({ hovered: device?.id ?? null });
  };
  canvas.onpointermove = (event) => point(under(event));
  canvas.onpointerleave = () => point(null);
  canvas.onclick = (event) => onPick(under(event)?.id ?? null);
  $("grid-note").textContent = usual;
}
