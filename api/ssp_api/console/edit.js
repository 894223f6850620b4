// Adding, moving or removing a node, or changing the policy. A change is previewed first, and then patched in.

import { patch as sendPatch } from "./api.js";
import { counted, fill, fillOptions, h, row, say, some, whole } from "./dom.js";
import { PolicyFields } from "./edit-policy.js";
import { addPanel, choice, fields, labelled, numberInput, plainButton } from "./forms.js";
import { Jobs } from "./jobs.js";

const ACTIONS = {
  "": "choose…",
  add: "add a node",
  move: "move a node",
  remove: "remove a node",
  drain: "drain a node",
  undrain: "end a node's drain",
  replace: "replace a device",
  policy: "change the policy",
};
const ROLES = { router: "router", base_station: "base station", candidate: "candidate site" };
const FIELDS_OF = {
  add: ["name", "role", "easting", "northing", "limits"],
  move: ["node", "easting", "northing"],
  remove: ["node"],
  drain: ["node"],
  undrain: ["node"],
  replace: ["replaces", "name"],
};
const HINTS = {
  add: "Click its place on the map. A device with measured or predicted gains hears it only once a gain is reported.",
  move: "Click its new place on the map. Measured and predicted gains stay as they are until new ones are reported.",
  remove: "Its gains, links and power limits are removed with it.",
  drain: "Its devices and relayed traffic move off it. A notice says when it can be switched off.",
  undrain: "Devices may use it again.",
  replace: "The new device takes the old one's block, gains and fields. The old one must be off the air.",
  policy: "An empty field takes its default.",
};
const KINDS_OF_CHANGE = {
  dropped: "No longer served",
  joined: "Newly served",
  handovers: "To another node",
  reblocked: "To another block",
  retuned: "Another mode, power or rate",
};

const limitedChannels = (state) => (state.band?.channels ?? []).filter((channel) => channel.max_power_dbm);

export class Editor {
  #live = null;
  #policy = new PolicyFields();
  #hint = say("faint");
  #mark = null;
  #controls = {
    node: labelled("Node", Object.assign(choice("node"), { required: true })),
    replaces: labelled("Old device", h("input", { name: "replaces", required: true, autocomplete: "off" })),
    name: labelled("New id", h("input", { name: "name", required: true, autocomplete: "off" })),
    role: labelled("Role", choice("role", ROLES)),
    easting: labelled("x (m)", numberInput("easting")),
    northing: labelled("y (m)", numberInput("northing")),
    limits: labelled("Channels", choice("limits")),
  };

  constructor(maps) {
    const action = labelled("Change", Object.assign(choice("change", ACTIONS), { required: true }));
    const parts = [fields(action, ...Object.values(this.#controls)), this.#policy.element, this.#hint];
    Object.assign(
      this,
      { maps },
      addPanel("edit", "Edit the network", "Preview changes", () => this.#preview(), ...parts),
    );
    this.jobs = new Jobs("/v1/patch-previews", this.outcome);
    this.#field("change").onchange = this.#field("node").onchange = () => this.#showFields();
    this.form.oninput = () => this.#discardPreview();
    this.form.onreset = () => {
      this.#field("change").value = "";
      this.#showFields();
    };
    this.#showFields();
  }

  get isPlacing() {
    return this.card.open && this.#hasPosition;
  }

  update(live) {
    if (live.key !== this.#live?.key) this.#field("node").replaceChildren();
    this.#live = live;
    this.#policy.update(live.state.policy, Boolean(live.state.access?.lorawan));
    fillOptions(
      this.#field("node"),
      live.state.nodes.map(({ id }) => new Option(id, id)),
    );
    const licensed = new Set(limitedChannels(live.state).flatMap((channel) => Object.keys(channel.max_power_dbm)));
    const copies = [...licensed].map((id) => new Option(`assume those of ${id}`, id));
    fillOptions(this.#field("limits"), [new Option("none yet", ""), ...copies]);
    const labels = this.#isGeographic ? ["Longitude", "Latitude"] : ["x (m)", "y (m)"];
    ["easting", "northing"].forEach((name, i) => (this.#controls[name].firstChild.textContent = labels[i]));
    this.jobs.update(live);
  }

  place(point) {
    const position = this.#live.scene.toPosition(point);
    this.#field("easting").value = position.lon?.toFixed(6) ?? Math.round(position.x_m);
    this.#field("northing").value = position.lat?.toFixed(6) ?? Math.round(position.y_m);
    this.#discardPreview();
  }

  #field(name) {
    return this.form.elements[name];
  }

  get #action() {
    return this.#field("change").value;
  }

  get #hasPosition() {
    return ["add", "move"].includes(this.#action);
  }

  get #isGeographic() {
    return "lat" in this.#live.scene.toPosition({ x: 0, y: 0 });
  }

  get #id() {
    return this.#field(FIELDS_OF[this.#action]?.includes("name") ? "name" : "node").value;
  }

  get #position() {
    const [easting, northing] = ["easting", "northing"].map((name) => this.#field(name).valueAsNumber);
    if (!this.#hasPosition || Number.isNaN(easting + northing)) return undefined;
    return this.#isGeographic ? { lon: easting, lat: northing } : { x_m: easting, y_m: northing };
  }

  #showFields() {
    for (const [name, label] of Object.entries(this.#controls)) {
      label.hidden = this.#field(name).disabled = !FIELDS_OF[this.#action]?.includes(name);
    }
    this.#controls.limits.hidden ||= !limitedChannels(this.#live.state).length;
    this.#policy.element.hidden = this.#action !== "policy";
    this.#policy.show(this.#live?.state.policy);
    this.#hint.textContent = HINTS[this.#action] ?? "You see what would change before anything does.";
    this.#field("easting").value = this.#field("northing").value = "";
    const node = this.#action === "move" && this.#live.scene.nodes.get(this.#id);
    if (node?.placed) this.place(node);
    else this.#discardPreview();
  }

  // A preview is only for the values that it was made with.
  #discardPreview() {
    this.jobs.cancel();
    const position = this.#position;
    const site = position && { ...this.#live.scene.toPlane(position), role: "chosen", up: true };
    const id = this.#action === "add" ? this.#id || "new node" : `${this.#id}, moved`;
    const mark = site ? { sites: [{ ...site, id }], links: [] } : null;
    if (mark || this.maps.marks.plan === this.#mark) this.maps.mark({ plan: mark });
    this.#mark = mark;
  }

  #patch() {
    const [id, position] = [this.#id, this.#position];
    if (this.#action === "policy") return { policy: this.#policy.changes() };
    if (this.#action === "remove") return { nodes: [{ id, remove: true }] };
    if (this.#action.endsWith("drain")) return { nodes: [{ id, draining: this.#action === "drain" }] };
    if (this.#action === "replace") {
      const replaces = this.#field("replaces").value;
      if (!this.#live.scene.devices.has(replaces)) throw new Error(`There is no device ${replaces} to replace.`);
      return { devices: [{ id, replaces }] };
    }
    const needsPosition = this.#action === "move" || this.#field("easting").value || this.#field("northing").value;
    if (needsPosition && !position) throw new Error("Give both coordinates, or click the map.");
    if (this.#action === "move") return { nodes: [{ id, position }] };
    if (this.#live.state.nodes.some((node) => node.id === id))
      throw new Error(`There is already a node ${id}. Choose another id.`);
    const model = this.#field("limits").value;
    const channels = limitedChannels(this.#live.state)
      .filter((channel) => Object.hasOwn(channel.max_power_dbm, model))
      .map((channel) => ({ id: channel.id, max_power_dbm: { [id]: channel.max_power_dbm[model] } }));
    return {
      nodes: [{ id, role: this.#field("role").value, position }],
      ...(channels.length && { band: { channels } }),
    };
  }

  #preview() {
    let patch;
    this.jobs.run(
      ({ name }) => ({ network: name, patch: (patch = this.#patch()) }),
      ({ preview }) => [
        ...describe(preview),
        patch.band && say("warn", "The power limits are copied. A real site needs a database answer of its own."),
        say("", h("button", { type: "button", onclick: () => this.#apply(patch, preview.edit_tag) }, "Apply")),
      ],
    );
  }

  // With no `etag`, the patch is applied to the state as it is by then.
  async #apply(patch, etag) {
    const live = this.#live;
    this.jobs.cancel();
    fill(this.outcome, say("faint", "Applying…"));
    const answer = await sendPatch(`${live.path}/state`, patch, etag).catch((error) => error);
    if (live.key !== this.#live.key) return;
    if (answer instanceof Error) return fill(this.outcome, ...this.#refusal(answer, patch));
    this.form.reset();
    fill(
      this.outcome,
      say("good", `Applied, as revision ${answer.revision}.`),
      answer.note && say("warn", answer.note),
    );
  }

  #refusal(error, patch) {
    const again = plainButton("Preview again", () => this.form.requestSubmit());
    if (error.status !== 412) return [this.jobs.fault(error), say("", again)];
    const why = "Nothing was applied: the network has been edited since the preview.";
    return [
      say("warn", `${why} If you apply it anyway, those changes stay, but the count may differ.`),
      h(
        "div",
        { className: "row" },
        again,
        plainButton("Apply anyway", () => this.#apply(patch)),
      ),
    ];
  }
}

function describe({ new_orders: orders, changes, dropped, waiting, paused, note }) {
  const kinds = Object.entries(KINDS_OF_CHANGE).filter(([kind]) => changes[kind]);
  return [
    say("", h("b", {}, `${orders ? counted(orders, "order") : "No order"} would change.`)),
    kinds.length > 0 && h("table", {}, ...kinds.map(([kind, text]) => row([text, whole(changes[kind])]))),
    dropped.length > 0 && say("bad", "Would lose service: ", some("device", dropped)),
    waiting > 0 && say("warn", `${counted(waiting, "device")} would wait for a block that a sleeping device holds.`),
    changes.rerouted > 0 && say("", `The traffic of ${counted(changes.rerouted, "device")} would take other paths.`),
    changes.schedule_changed && say("faint", "The mesh schedule would change."),
    paused && say("warn", "The network is paused, so new orders are held back until you resume."),
    note && say("warn", note),
  ];
}
