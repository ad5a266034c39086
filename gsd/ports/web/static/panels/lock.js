// Unlocking this tab with the token, and locking it again. It is the station that enforces this.

import { isToken, setToken, takeTokenFromLink } from "../api.js";
import { byId, complain, onSubmit, show } from "../dom.js";
import { checkAccess, on, station } from "../station.js";

const RECHECK_MS = 5000;

const [button, dialog] = [byId("lock"), byId("unlock")];
const input = dialog.querySelector("input");

const recheck = () => checkAccess().catch(complain);

takeTokenFromLink();
addEventListener("hashchange", () => {
  takeTokenFromLink();
  recheck();
});
on("station", recheck);
// A token may be revoked at any time. If the station does not answer, the bar says so already.
setInterval(() => station.access.unlocked && checkAccess().catch(() => {}), RECHECK_MS);

on("access", ({ unlocked, read_only: isReadOnly, name, token_file: tokenFile }) => {
  show(button, isReadOnly ? "Read-only" : unlocked ? "Lock" : "Unlock");
  button.disabled = isReadOnly;
  button.title = unlocked ? `Unlocked with the token named ${name}` : "";
  show(byId("token-file"), tokenFile);
});

button.addEventListener("click", () => {
  if (station.access.unlocked) {
    setToken(null);
    recheck();
  } else {
    show(byId("unlock-problem"), "");
    dialog.showModal();
  }
});

onSubmit(dialog.querySelector("form"), async () => {
  const token = input.value.trim();
  setToken(isToken(token) ? token : null);
  await checkAccess();
  if (station.access.unlocked) dialog.close();
  else show(byId("unlock-problem"), "That is not this station's token.");
});
dialog.querySelector("[type=button]").addEventListener("click", () => dialog.close());
dialog.addEventListener("close", () => (input.value = ""));
