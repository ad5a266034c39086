// Manual control of the rotator, under the pass panel, and the notice that it follows no pass meanwhile.

import { put } from "../api.js";
import { byId, complain, onSubmit } from "../dom.js";
import { on, station } from "../station.js";

const controls = byId("rotator");
const form = controls.querySelector("form");
const buttons = [...form.querySelectorAll("button")];

function showStatus() {
  const mode = station.status?.rotator_mode;
  controls.hidden = !mode;
  controls.disabled = !(station.access.unlocked && station.isOnline);
  byId("rotator-manual").hidden = !mode || mode === "auto";
  for (const button of buttons) button.setAttribute("aria-pressed", button.value === mode);
}

onSubmit(form, () => {
  const [azimuth, elevation] = form.querySelectorAll("input");
  return put("rotator", { mode: "point", azimuth_deg: azimuth.valueAsNumber, elevation_deg: elevation.valueAsNumber });
});
for (const button of buttons.filter((each) => each.type === "button")) {
  button.addEventListener("click", () => put("rotator", { mode: button.value }).catch(complain));
}
for (const type of ["status", "access", "online"]) on(type, showStatus);
