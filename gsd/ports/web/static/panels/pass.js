// The pass panel: where the watched channel's satellite is, and the passes to come of every satellite.

import { get } from "../api.js";
import { surface } from "../canvas.js";
import { byId, make, show, showReadings } from "../dom.js";
import { countdown, dayAndMinute, fixed, roughly, seconds, signed } from "../format.js";
import { channelStatus, loader, nowS, on, station } from "../station.js";
import { drawGlobe } from "./globe.js";
import { drawSky } from "./sky.js";

const RELOAD_S = 300;

let sky = { name: null, path: [], ground_track: [], coming: [] };
let loadedFor = "";

const redrawSky = surface(byId("sky"), (pen) => drawSky(pen, sky.path, channelStatus()?.track, station.status?.rotator_deg, nowS()));
const redrawGlobe = surface(byId("globe"), (pen) => {
  drawGlobe(pen, sky.ground_track, station.description.site, station.description.callsign, nowS());
});

const load = loader(() => get("sky", { channel: station.channel.name }), (loaded) => {
  sky = loaded;
  const rows = sky.coming.filter((pass) => seconds(pass.rise_time) > nowS()).map((pass) => make("tr",
    make("td", dayAndMinute(seconds(pass.rise_time))),
    make("td.fill", pass.name || pass.norad_id),
    make("td.number", fixed(pass.highest_deg, 0, "°")),
    make("td.number", countdown(seconds(pass.set_time) - seconds(pass.rise_time))),
  ));
  byId("coming").replaceChildren(...rows);
  showStatus();
});

function timing(track) {
  if (!track.rise_time) return ["Next pass", "not today"];
  const [riseS, setS] = [seconds(track.rise_time), seconds(track.set_time)];
  return nowS() < riseS ? ["Rises in", countdown(riseS - nowS())] : ["Sets in", countdown(setS - nowS()), "good"];
}

function showStatus() {
  if (!station.status) return;
  const { channels, rotator_deg: rotatorDeg, rotator_error_deg: errorDeg, alarms } = station.status;
  byId("pass").hidden = !channels.some((channel) => channel.track);
  if (byId("pass").hidden) return;
  const track = channelStatus()?.track;
  const passes = channels.map((each) => [each.track?.rise_time, each.track?.elevation_deg > 0]);
  const wanted = JSON.stringify([station.channel.name, passes, Math.floor(nowS() / RELOAD_S)]);
  if (wanted !== loadedFor) load();
  loadedFor = wanted;
  show(byId("pass-note"), track ? [sky.name, `NORAD ${station.channel.norad_id}`].filter(Boolean).join(" · ") : "This channel has no orbit");
  showReadings(byId("pass-readings"), !track ? [] : [
    timing(track),
    ["Azimuth", fixed(track.azimuth_deg, 1, "°")],
    ["Elevation", fixed(track.elevation_deg, 1, "°")],
    ["Doppler", signed(track.doppler_hz, 0, " Hz")],
    ["Rotator", rotatorDeg && [...rotatorDeg.map((angle) => fixed(angle, 0, "°")), fixed(errorDeg, 0, "° off")].filter(Boolean).join(" ")],
    ["Orbit age", roughly(Math.abs(track.orbit_age_days) * 86400), alarms.orbits ? "warn" : ""],
  ]);
  redrawSky();
  redrawGlobe();
}

on("status", showStatus);
on("channel", () => {
  loadedFor = "";
  showStatus();
});
