// The folded panels of the side column: editing, the cost of failures, and the forecast.

import { Editor } from "./edit.js";
import { Failures } from "./failures.js";
import { Forecast } from "./forecast.js";

export class Panels {
  constructor(maps) {
    [this.editor, this.failures] = [new Editor(maps), new Failures()];
    this.all = [this.editor, this.failures, new Forecast()];
  }

  update(live) {
    for (const panel of this.all) panel.update(live);
  }

  // Called when another network is opened.
  reset() {
    this.failures.select(null);
    for (const panel of this.all) panel.form.reset();
  }
}
