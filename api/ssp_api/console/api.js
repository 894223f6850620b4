// The controller's public API.

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export class Unreachable extends Error {
  constructor() {
    super("The controller cannot be reached.");
  }
}

function unreachable() {
  throw new Unreachable();
}

// The proxy's path prefix, if any: this file is <prefix>/console/api.js.
const ROOT = new URL("..", import.meta.url).pathname.slice(0, -1);

let clockAheadMs = 0;

// Ages use the controller's clock, since the browser's may be wrong.
export const now = () => Date.now() + clockAheadMs;

export const setToken = (token) => sessionStorage.setItem("ssp-token", token);
export const forgetToken = () => sessionStorage.removeItem("ssp-token");
export const hasToken = () => Boolean(sessionStorage.getItem("ssp-token"));

async function send(path, { body, headers, ...options } = {}) {
  const token = hasToken() && { Authorization: `Bearer ${sessionStorage.getItem("ssp-token")}` };
  const answer = await fetch(ROOT + path, {
    ...options,
    cache: "no-store",
    headers: { ...token, ...headers, ...(body && { "Content-Type": "application/json" }) },
    body: body instanceof Blob ? body : JSON.stringify(body),
  }).catch(unreachable);
  const ahead = Date.parse(answer.headers.get("Date")) - Date.now();
  clockAheadMs = Math.abs(ahead) > 3000 ? ahead : 0;
  if (answer.ok) return answer;
  const problem = await answer.json().catch(() => ({}));
  throw new Refusal(answer.status, problem.detail ?? answer.statusText);
}

const SILENCE_MS = 25_000;

export const get = async (path, options) => (await send(path, options)).json().catch(unreachable);
export const poll = (path) => get(path, { signal: AbortSignal.timeout(SILENCE_MS) });

export async function getState(path) {
  const answer = await send(`${path}/state`);
  return { state: await answer.json().catch(unreachable), editTag: answer.headers.get("SSP-Edit-Tag") };
}

export const post = async (path, body) => (await send(path, { method: "POST", body })).json();
export const patch = async (path, body, etag) =>
  (await send(path, { method: "PATCH", body, headers: etag && { "If-Match": etag } })).json();
export const file = async (path) => (await send(path)).blob();
export const put = (path) => send(path, { method: "PUT" });
export const remove = (path) => send(path, { method: "DELETE" });
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

// Calls `onEvent` for each publication until the stream ends. EventSource is not used: it cannot send a token.
export async function follow(path, signal, onOpen, onEvent) {
  const reader = (await send(`${path}/events`, { signal })).body.pipeThrough(new TextDecoderStream()).getReader();
  onOpen();
  for (let text = ""; ; ) {
    const watchdog = setTimeout(() => reader.cancel(), SILENCE_MS);
    const { value, done } = await reader.read().finally(() => clearTimeout(watchdog));
    if (done) return;
    const messages = (text + value).split("\n\n");
    text = messages.pop();
    if (messages.some((message) => message.includes("event: allocation"))) onEvent();
  }
}
