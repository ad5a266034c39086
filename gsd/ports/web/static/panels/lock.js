// Unlocking this tab with the token, and locking it again. It is the station that enforces this.

import { isToken, setToken, takeTokenFromLink } from "../api.js";
import { byId, complain, onSubmit, show } from "../dom.js";
import { checkAccess, on, station } from "../station.js";

const [button, dialog] = [byId("lock"), byId("unlock")];
const input = dialog.querySelector("input");

const recheck = () => checkAccess().catch(complain);

takeTokenFromLink();
addEventListener("hashchange", () => {
  takeTokenFromLink();
  recheck();
});
on("station", recheck);

on("access", ({ unlocked, read_only: isReadOnly }) => {
  show(button, isReadOnly ? "Read-only" : unlocked ? "Lock" : "Unlock");
  button.disabled = isReadOnly;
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
