// A form whose work is a job on the controller. Its answer lasts only as long as its question and its network, and
// says so once that network has changed.

import { get, pause, post, remove, Unreachable } from "./api.js";
import { fill, h, say } from "./dom.js";
import { fault } from "./faults.js";
import { inWordsOf } from "./words.js";

export class Jobs {
  #view = null;
  // {view, question, isAnswered}
  #asked = null;
  #age = h("p", { className: "warn age", role: "status" });

  // `withdraw` takes back what the answer has drawn elsewhere, such as on the map. It is told whether the answer
  // itself is kept, as it is after an edit.
  constructor(route, outcome, withdraw = () => {}) {
    Object.assign(this, { route, outcome, withdraw, form: outcome.closest("form") });
    outcome.before(this.#age);
    this.form.addEventListener("input", () => this.check());
    this.form.addEventListener("reset", () => this.cancel());
  }

  get #question() {
    return JSON.stringify([...new FormData(this.form)]);
  }

  // Why the answer may no longer hold, or "".
  get age() {
    if (!this.#asked?.isAnswered) return "";
    const [then, now] = [this.#asked.view, this.#view];
    const lead = `This answer is for version ${then.allocation.version}, and the network has`;
    if (then.editTag !== now.editTag) return `${lead} been edited since.`;
    return then.allocation.version === now.allocation.version ? "" : `${lead} changed since.`;
  }

  update(view) {
    this.#view = view;
    this.check();
  }

  // Call it after setting a field from code, which fires no event.
  check() {
    const asked = this.#asked;
    if (asked && (asked.view.key !== this.#view.key || asked.question !== this.#question)) return this.cancel();
    if (asked?.isAnswered && asked.view.editTag !== this.#view.editTag) this.withdraw(true);
    fill(this.#age, ...(this.age ? [this.age] : []));
  }

  cancel() {
    this.#asked = null;
    for (const element of [this.outcome, this.#age]) fill(element);
    this.withdraw(false);
  }

  fault(error) {
    return fault(error, inWordsOf(error.message, this.form));
  }

  // `request` makes the body from the view. `show` turns the finished job, that view, and whatever `extra` has read
  // from the job's path, into elements.
  async run(request, show, extra = () => null) {
    this.cancel();
    const asked = (this.#asked = { view: this.#view, question: this.#question });
    const tell = (...parts) => asked === this.#asked && fill(this.outcome, ...parts);
    try {
      tell(say("faint", "Sending…"));
      let job = await post(this.route, request(asked.view));
      const path = `${this.route}/${job.id}`;
      while (asked === this.#asked && ["queued", "running"].includes(job.status)) {
        tell(say("faint", job.status === "queued" ? "Waiting for a worker…" : "Solving… Clear stops it."));
        await pause(200);
        job = await get(path).catch((error) => {
          if (error instanceof Unreachable) return pause(1000).then(() => job);
          throw error.status === 404 ? new Error("It was cancelled, or the controller has lost it.") : error;
        });
      }
      const more = job.status === "done" && (await extra(path));
      // The controller deletes an old job by itself.
      await remove(path).catch(() => {});
      if (job.error) throw new Error(job.error);
      if (asked !== this.#asked) return;
      asked.isAnswered = true;
      tell(...show(job, asked.view, more));
      this.check();
    } catch (error) {
      tell(this.fault(error));
    }
  }
}
