// The policy's fields in the editor.

import { choice, fields, labelled, numberInput } from "./forms.js";

// The first choice of each is its default.
const CHOICES = {
  objective: ["Objective", { efficiency: "efficiency", fair: "fair", battery: "battery" }],
  weights: ["Weights", { given: "as given", battery: "by battery" }],
  order_delivery: ["Devices take orders", { at_once: "at once", on_wake: "on waking" }],
};
// Each has its label, and its default.
const NUMBERS = {
  steady_within: ["Steady within (share)", 0.03],
  reliability: ["Reliability", 0.9],
  max_delay_s: ["Longest delay (s)", 0],
  switch_delay_s: ["Switch delay (s)", 0],
  missing_after: ["Missing after (intervals)", 3],
  gain_ttl_s: ["Gain TTL (s)", "none"],
  device_ttl_s: ["Device TTL (s)", "none"],
  node_ttl_s: ["Node TTL (s)", "none"],
  band_ttl_s: ["Band TTL (s)", "none"],
};

// LoRaWAN leaves no choice in these.
const SLOTTED = ["objective", "order_delivery", "max_delay_s"];

export class PolicyFields {
  element = fields(
    ...Object.entries(CHOICES).map(([name, [text, choices]]) => labelled(text, choice(name, choices))),
    ...Object.entries(NUMBERS).map(([name, [text, placeholder]]) => labelled(text, numberInput(name, { placeholder }))),
  );
  #controls = [...this.element.querySelectorAll("input, select")];
  #shown = new Map();

  show(policy = {}, controls = this.#controls) {
    for (const control of controls) {
      control.value = policy[control.name] ?? control.options?.[0].value ?? "";
      this.#shown.set(control, control.value);
    }
  }

  // Follows the live policy in the fields that the user has not touched.
  update(policy, isLorawan) {
    for (const control of this.#controls) control.closest("label").hidden = isLorawan && SLOTTED.includes(control.name);
    const isUntouched = (control) => control !== document.activeElement && control.value === this.#shown.get(control);
    this.show(policy, this.#controls.filter(isUntouched));
  }

  // Only the fields that the user changed, so that the patch undoes nobody else's edit. An empty one gets its default.
  changes() {
    const changed = this.#controls.filter((control) => control.value !== this.#shown.get(control));
    if (!changed.length) throw new Error("No field of the policy has been changed.");
    const valueOf = (control) => (control.options ? control.value : control.value ? control.valueAsNumber : null);
    return Object.fromEntries(changed.map((control) => [control.name, valueOf(control)]));
  }
}
