// The start screens: sign in, load a network, and network not found.

import * as api from "./api.js";
import { $, fill, h, onSubmit, say } from "./dom.js";
import { fault } from "./faults.js";

export function askForToken() {
  $("login").hidden = false;
  $("welcome").hidden = $("missing").hidden = $("network").hidden = $("add").hidden = $("sign-out").hidden = true;
  $("login-error").textContent = api.hasToken() ? "That token is not valid." : "";
  api.forgetToken();
  $("token").focus();
}

export function showUnreachable(error) {
  if (!$("login").hidden) $("login-error").textContent = `${error.message} The page keeps trying.`;
}

// `missing` is the name in the URL, if no network has it.
export function showEntry(names, missing, me) {
  $("login").hidden = true;
  $("sign-out").hidden = !api.hasToken();
  $("network").hidden = $("add").hidden = !names.length;
  $("welcome").hidden = !me.operator || (names.length > 0 && !$("add").classList.contains("open"));
  $("missing").hidden = !missing;
  const links = names.map((name) => h("a", { href: `#${name}` }, name));
  fill($("missing"), say("bad", `There is no network named ${missing}.`), say("row", ...links));
}

export function listenToEntry(refresh, signOut) {
  async function create(state) {
    const name = $("new-name").value.trim();
    try {
      if ([...$("network").options].some((option) => option.value === name))
        throw new Error(`${name} exists. Choose another name.`);
      await api.post(`/v1/networks/${encodeURIComponent(name || " ")}/state`, await state);
      $("add").classList.remove("open");
      $("welcome-error").textContent = "";
      location.hash = name;
      refresh();
    } catch (error) {
      fill($("welcome-error"), fault(error));
    }
    $("load-file").value = "";
  }

  onSubmit("login", () => {
    const token = $("token").value.trim();
    if (!/^[ -~]+$/.test(token)) {
      $("login-error").textContent =
        "A token has only Latin letters, digits and punctuation. Check the keyboard's layout.";
      return;
    }
    api.setToken(token);
    $("token").value = "";
    refresh();
  });
  $("sign-out").onclick = () => {
    api.forgetToken();
    signOut();
  };
  $("add").onclick = () => {
    $("welcome").hidden = !$("add").classList.toggle("open");
    $("welcome-error").textContent = "";
  };
  $("new-name").oninput = () => ($("welcome-error").textContent = "");
  $("token").oninput = () => ($("login-error").textContent = "");
  $("load-example").onclick = () => create(api.get("/console/example.json"));
  $("load-file").onchange = () => create($("load-file").files[0]);
}
