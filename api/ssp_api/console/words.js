// @ts-check
// Puts a form's own labels in place of the API's field paths.

/** @type {Record<string, string[]>} The controls that stand for a field of another name. */
const CONTROLS = {
  id: ["name"],
  x_m: ["easting", "east"],
  lon: ["easting", "east"],
  y_m: ["northing", "north"],
  lat: ["northing", "north"],
  grid_m: ["grid"],
  hz: ["band"],
};
// A path such as `nodes[0].position.x_m`, a name with an underscore, or the word that opens the message.
const PATH = /\b[a-z_]+(?:\[\d+\]|\.[a-z_]+)+|\b[a-z]+_[a-z_]+|^[a-z]+/g;

/** @type {(message: string, form: HTMLFormElement) => string} */
export function inWordsOf(message, form) {
  return message.replace(PATH, (path) => {
    const field = path.slice(path.lastIndexOf(".") + 1);
    const names = Object.hasOwn(CONTROLS, field) ? CONTROLS[field] : [field];
    const label = form.querySelector(names.map((name) => `label:not([hidden]):has([name="${name}"])`).join());
    return label ? `“${label.firstChild?.textContent?.trim()}”` : path;
  });
}
