// @ts-check
// The jobs that are queued or running on the controller, whoever started them.

/** @import { Api } from "./types.js" */

import { get, now, remove } from "./api.js";
import { $, duration, fill, link, onLink, row } from "./dom.js";
import { fault } from "./faults.js";

/** @type {Record<string, string>} */
const KINDS = { solve: "what-if", assessment: "cost of a failure", patch_preview: "preview of an edit" };

/** @param {Api["OpenJob"]} job */
function jobRow({ kind, status, submitted_at: submitted, path }) {
  const age = submitted ? `, sent ${duration((now() - Date.parse(submitted)) / 1000)} ago` : "";
  return row([KINDS[kind] ?? kind, status + age, link("cancel-job", path, "Cancel")]);
}

export async function showJobs() {
  /** @type {Api["Jobs"]} */
  const { jobs } = await get("/v1/jobs").catch(() => ({ jobs: [] }));
  $("jobs-card")?.toggleAttribute("hidden", !jobs.length);
  fill($("jobs"), ...jobs.map(jobRow));
  if (!jobs.length) fill($("jobs-error"));
}

onLink("cancel-job", (/** @type {string} */ path) =>
  remove(path.slice(path.indexOf("/v1/"))).then(showJobs, (error) => fill($("jobs-error"), fault(error))),
);
