// The top of the page: is the satellite there, do frames decode, did the command leave; and what is wrong.

import { byId, offer, show } from "../dom.js";
import { clock, countdown, fixed, plural, roughly, seconds } from "../format.js";
import { channelStatus, emit, nowS, on, station, watch } from "../station.js";

const FRESH_S = 60;

function satellite({ track }) {
  const seeing = station.status.stations?.filter((each) => each.elevation_deg !== null).sort((a, b) => b.elevation_deg - a.elevation_deg)[0];
  if (seeing) return seeing.elevation_deg > 0 ? [`${fixed(seeing.elevation_deg, 1, "°")} up`, `at ${seeing.callsign}`, "good"] : ["Out of view", "of every station", "dim"];
  if (!track) return ["Not tracked", "no orbit for this channel", "dim"];
  if (!track.rise_time) return ["Out of view", "no pass within a day", "dim"];
  const [riseS, setS] = [seconds(track.rise_time), seconds(track.set_time)];
  if (nowS() < riseS) return [`Rises in ${countdown(riseS - nowS())}`, `up to ${fixed(track.highest_deg, 0, "°")}`, ""];
  return [`${fixed(track.elevation_deg, 1, "°")} up`, `sets in ${countdown(setS - nowS())}`, "good"];
}

function downlink(channel) {
  const { radio } = station.status;
  if (station.description.has_radio && !["receiving", "transmitting"].includes(radio)) return [`Radio ${radio}`, "no samples", "bad"];
  if (!station.description.has_radio && radio !== "receiving") return [`Network ${radio}`, "frames wait for the hub", "bad"];
  if (!channel.last_frame_time) return ["No frames", channel.tuned ? "listening" : "not tuned in", "dim"];
  const ageS = nowS() - seconds(channel.last_frame_time);
  const detail = [`${roughly(ageS)} ago`, fixed(channel.last_snr_db, 1, "\u00a0dB")].filter(Boolean).join(" · ");
  return [plural(channel.frames, "frame"), detail, ageS < FRESH_S ? "good" : "dim"];
}

function uplink({ interlock }) {
  const { inhibited, radio, commands_waiting: waiting, last_command: last } = station.status;
  if (inhibited) return ["Inhibited", "nothing is sent", "warn"];
  if (radio === "transmitting") return ["On the air", `${waiting} in the queue`, "warn"];
  if (waiting) return [`${waiting} waiting`, interlock ?? "for a clear channel", "warn"];
  if (last) return [`#${last.number} ${last.fate}`, last.reason, last.fate === "sent" ? "good" : "bad"];
  return interlock ? ["Closed", interlock, "dim"] : ["Ready", "no command yet", ""];
}

function showGlances() {
  const channel = channelStatus();
  if (!channel) return;
  for (const [name, glance] of Object.entries({ satellite, downlink, uplink })) {
    const [headline, detail, tone] = glance(channel);
    const element = byId(`glance-${name}`);
    show(element.querySelector("b"), headline, tone);
    show(element.querySelector("small"), (element.title = detail));
  }
}

on("station", ({ callsign, channels }) => {
  show(byId("callsign"), callsign);
  document.title = `${callsign} · gsd`;
  offer(byId("channel"), channels.map(({ name }) => [name, name]));
  byId("channel").hidden = channels.length < 2;
});
byId("channel").addEventListener("change", (event) => watch(event.target.value));

on("status", (status) => {
  const alarms = Object.entries(status.alarms).map(([part, reason]) => `Alarm, ${part}: ${reason}`);
  show(byId("alarms"), alarms.join("\n"));
  byId("alarms").hidden = !alarms.length;
  byId("inhibited").hidden = !status.inhibited;
  show(byId("clock"), `${clock(nowS())} UTC`);
  showGlances();
});

on("online", (isOnline) => {
  const since = station.status ? ` What you see is from ${clock(seconds(station.status.time))} UTC.` : "";
  show(byId("offline"), `The station is unreachable.${since} Trying again…`);
  byId("offline").hidden = isOnline;
  document.body.classList.toggle("offline", !isOnline);
});

const prefersLight = matchMedia("(prefers-color-scheme: light)");
const systemTheme = () => (prefersLight.matches ? "light" : "dark");

function applyTheme() {
  document.documentElement.dataset.theme = localStorage.getItem("gsd-theme") ?? systemTheme();
  emit("theme");
}

byId("theme").addEventListener("click", () => {
  const theme = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
  if (theme === systemTheme()) localStorage.removeItem("gsd-theme");
  else localStorage.setItem("gsd-theme", theme);
  applyTheme();
});
prefersLight.addEventListener("change", applyTheme);
applyTheme();
