// Builds the forms of the folded panels.

import { h } from "./dom.js";

export const labelled = (text, control) => h("label", {}, h("span", {}, text), control);
export const numberInput = (name, more = {}) => h("input", { name, type: "number", step: "any", ...more });
export const fields = (...labels) => h("div", { className: "fields" }, ...labels);

// `choices` maps each value to its text.
export const choice = (name, choices = {}) =>
  h("select", { name }, ...Object.entries(choices).map(([value, text]) => new Option(text, value)));

export const plainButton = (text, onclick) => h("button", { type: "button", className: "plain", onclick }, text);

export const folded = (title, sentences) =>
  h("details", {}, h("summary", {}, title), h("ul", {}, ...sentences.map((text) => h("li", {}, text))));

// Adds a folded card to the side column. Its form has the `parts`, a button named `verb`, and a place for the outcome.
export function addPanel(id, title, verb, onSubmit, ...parts) {
  const outcome = h("div", { className: "outcome", ariaLive: "polite" });
  const clear = h("button", { type: "reset", className: "plain" }, "Clear");
  const form = h("form", { id }, ...parts, h("div", { className: "row" }, h("button", {}, verb), clear), outcome);
  form.onsubmit = (event) => {
    event.preventDefault();
    onSubmit();
  };
  const card = h("details", { className: "card panel operator" }, h("summary", {}, h("h2", {}, title)), form);
  document.querySelector("aside").append(card);
  return { card, form, outcome };
}
