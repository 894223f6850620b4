// Builds elements and formats quantities. Strings are inserted as text, never as HTML.

import { now } from "./api.js";

export const $ = (id) => document.getElementById(id);

export function h(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child !== null && child !== undefined && child !== false));
  return element;
}

export const row = (cells, tag = "td") => h("tr", {}, ...cells.map((cell) => h(tag, {}, cell)));

export const style = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

const PREFIXES = [
  [1e12, "T"],
  [1e9, "G"],
  [1e6, "M"],
  [1e3, "k"],
  [1, ""],
  [1e-3, "m"],
  [1e-6, "µ"],
];

export function si(amount, unit) {
  const rounded = Number(amount.toPrecision(3));
  const [scale, prefix] = PREFIXES.find(([least]) => Math.abs(rounded) >= least) ?? [1, ""];
  return `${Number((rounded / scale).toPrecision(3))} ${prefix}${unit}`;
}

export const whole = (number) => number.toLocaleString("en");
export const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;
export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

export function duration(seconds) {
  const [size, unit] = [
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
  ].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.max(0, Math.floor(seconds / size))} ${unit}`;
}

// Sizes a canvas for the screen, and returns a context that works in CSS pixels.
export function brush(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  return context;
}

// Consecutive nodes get distant hues. Red and orange are reserved for other meanings.
export const nodeColour = (index, tint) => `hsl(${70 + ((index * 97) % 250)} 55% ${tint})`;

// Replaces an element's content only if it differs, and preserves the keyboard focus.
export function fill(element, ...parts) {
  const fresh = h("div", {}, ...parts).childNodes;
  const old = element.childNodes;
  if (fresh.length === old.length && [...fresh].every((node, i) => node.isEqualNode(old[i]))) return;
  keepingFocus(element, () => element.replaceChildren(...fresh));
}

// The focus returns to the button of the same name and value, or else to the one in the same place.
export function keepingFocus(element, replace) {
  const [focused, buttons] = [document.activeElement, () => [...element.querySelectorAll("button")]];
  const place = element.contains(focused) ? buttons().indexOf(focused) : -1;
  replace();
  if (place < 0) return;
  const fresh = buttons();
  const isSame = (button) => button?.name === focused.name && button.value === focused.value;
  ([fresh[place], ...fresh].find(isSame) ?? fresh[place] ?? fresh.at(-1))?.focus({ preventScroll: true });
}

// The chosen option stays chosen. If it has gone, none is, so that nothing else is acted on by mistake.
export function fillOptions(select, options) {
  const values = (list) => [...list].map((option) => option.value).join("\n");
  if (values(options) === values(select.options)) return;
  const chosen = select.value;
  select.replaceChildren(...options);
  if (chosen) select.value = chosen;
}

// A button styled as a link. A click calls the action that `onLink` registered for its `kind`.
export const link = (kind, value, text = value) =>
  h("button", { type: "button", className: "link", name: kind, value }, text);

export function onLink(kind, action) {
  addEventListener("click", ({ target }) => target.matches(`button[name=${kind}]`) && action(target.value));
}

// The first few of `ids`, as links, and a link that opens them all.
export function some(kind, ids, most = 8) {
  const item = (id, i, shown) => h("span", { className: "item" }, link(kind, id), i < shown.length - 1 && ",");
  const links = ids
    .slice(0, most)
    .map(item)
    .flatMap((span, i) => (i ? [" ", span] : [span]));
  return h("span", {}, ...links, ...(ids.length > most ? [" ", more(kind, ids, most)] : []));
}

// The ids are in the button's value, so that `fill` sees when they change.
const more = (kind, ids, most) => link("more", JSON.stringify([kind, ids]), `and ${whole(ids.length - most)} more`);

onLink("more", (value) => {
  const [kind, ids] = JSON.parse(value);
  $("all-title").textContent = counted(ids.length, kind);
  fill($("all-ids"), some(kind, ids, Infinity));
  $("all-ids").onclick = ({ target }) => target.matches("button") && $("all").close();
  $("all-close").onclick = () => $("all").close();
  $("all").showModal();
});

export function onSubmit(id, action) {
  $(id).onsubmit = (event) => {
    event.preventDefault();
    action();
  };
}

export const say = (tone, ...parts) => h("p", { className: tone }, ...parts);
export const tenths = (number) => number.toLocaleString("en", { maximumFractionDigits: number < 1 ? 2 : 1 });
export const dbm = (level) => `${Number(level.toFixed(1))} dBm`.replace("-", "−");
export const toDbm = (watts) => 10 * Math.log10(watts) + 30;
export const gapText = (gap) => (gap < 0.0001 ? "< 0.01%" : percent(gap, gap < 0.1 ? 2 : 0));

export const DAYS_A_YEAR = 365.25;
export function life(days) {
  if (days === 0) return "flat";
  return days < 730 ? `${tenths(days < 10 ? days : Math.round(days))} days` : `${tenths(days / DAYS_A_YEAR)} years`;
}

export const utc = (time) => `${new Date(time).toISOString().slice(0, 19).replace("T", " ")} UTC`;

// A time of day, with its date unless that is today.
export function clock(time, withSeconds = false) {
  const [date, timeOfDay] = utc(time).split(" ");
  const day = new Date(time).toUTCString().slice(5, date.slice(0, 4) === utc(now()).slice(0, 4) ? 11 : 16);
  return `${utc(now()).startsWith(date) ? "" : `${day.replace(/^0/, "")} `}${timeOfDay.slice(0, withSeconds ? 8 : 5)}\u00a0UTC`;
}

export function download(name, blob) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
