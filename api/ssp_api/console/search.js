// Finding a device or a node by its id.

import { $, onSubmit } from "./dom.js";

// Nodes come first, and then devices that are not served.
export function matches(scene, typed) {
  const has = (entry) => entry.id.toLowerCase().includes(typed.trim().toLowerCase());
  const devices = [...scene.devices.values()].filter(has).sort((a, b) => Boolean(a.orders) - Boolean(b.orders));
  return [...[...scene.nodes.values()].filter(has), ...devices];
}

export function listenToSearch(currentScene, onPick) {
  $("search").oninput = () => {
    const note = (entry) =>
      entry.role?.replace("_", " ") ?? (entry.orders ? "device" : entry.reason === "waiting" ? "waiting" : "unserved");
    const found = matches(currentScene(), $("search").value).slice(0, 20);
    $("search-ids").replaceChildren(...found.map((entry) => new Option(note(entry), entry.id)));
  };
  onSubmit("find", () => {
    const [scene, id] = [currentScene(), $("search").value];
    if (!id.trim()) return onPick(null);
    const found = matches(scene, id);
    const near = found.find((entry) => entry.id.length === id.trim().length) ?? (found.length === 1 && found[0]);
    onPick(scene.devices.get(id) ?? scene.nodes.get(id) ?? (near || { kind: "device", id }));
  });
}
