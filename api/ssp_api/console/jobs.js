// A form whose work is a job on the controller: a what-if solve, or a placement.

import { get, pause, post, remove } from "./api.js";
import { fill, say } from "./dom.js";

export class Jobs {
  #turn = 0;

  constructor(route, outcome) {
    Object.assign(this, { route, outcome });
  }

  cancel() {
    this.#turn++;
    fill(this.outcome);
  }

  // `request` makes the body, and `show` turns the finished job into elements. `extra` may read more from its path.
  async run(request, show, extra = () => null) {
    const turn = ++this.#turn;
    const tell = (...parts) => turn === this.#turn && fill(this.outcome, ...parts);
    try {
      tell(say("faint", "Sending…"));
      let job = await post(this.route, await request());
      const path = `${this.route}/${job.id}`;
      while (turn === this.#turn && ["queued", "running"].includes(job.status)) {
        tell(say("faint", job.status === "queued" ? "Waiting for a worker…" : "Solving… Clear stops it."));
        await pause(200);
        job = await get(path);
      }
      const more = job.status === "done" && (await extra(path));
      await remove(path);
      if (job.error) throw new Error(job.error);
      if (turn === this.#turn) tell(...show(job, more));
    } catch (error) {
      tell(say("bad", error.message));
    }
  }
}
