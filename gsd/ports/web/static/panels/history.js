// One pass from the archive: Es/N0, Doppler and the count of frames, on one time axis.

import { get } from "../api.js";
import { extent, timeAxis, valueAxis } from "../axes.js";
import { surface } from "../canvas.js";
import { byId, offer } from "../dom.js";
import { dayAndMinute, fixed, plural, seconds } from "../format.js";
import { emit, loader, nowS, on, station } from "../station.js";

const PAGE = 50;
const REFRESH_MS = 3000;
const OLDER = "older";

const choice = byId("past-passes");
let passes = []; // the newest first
let hasOlder = false, followsNewest = true;
let shown = null;
let loadedFor = "";

const redraw = surface(byId("pass-chart"), (pen) => {
  if (!shown) return;
  const { path, heard } = shown;
  const rangeS = [seconds(shown.rise_time), seconds(shown.set_time)];
  const height = (pen.height - 28) / 3;
  const pairs = (items, read) => items.map((item) => [seconds(item.time), read(item), item.valid]).filter(([, value]) => value !== null);
  const values = (...lists) => lists.flat().map(([, value]) => value);

  function strip(index, title, range, draw) {
    const box = { left: 38, right: pen.width - 12, top: 10 + index * height, bottom: 2 + (index + 1) * height };
    const y = valueAxis(pen, box, range);
    const x = timeAxis(pen, box, rangeS, { labelled: index === 2 });
    pen.within(box, () => {
      draw(([timeS, value]) => [x(timeS), y(value)]);
      pen.down(x(nowS()), box, "edge");
    });
    pen.text(title, [box.right - 5, box.top + 9], "dim", "right");
  }
  const scatter = (points, place) => points.forEach((point) => pen.dot(place(point), 1.7, point[2] ? "accent" : "bad"));

  const snr = pairs(heard, (frame) => frame.snr_db);
  strip(0, "Es/N0, dB", extent(values(snr), 12), (place) => scatter(snr, place));

  const predicted = pairs(path, (point) => (point.doppler_hz === null ? null : point.doppler_hz / 1e3));
  const measured = pairs(heard, (frame) => (frame.frequency_offset_hz === null ? null : (frame.doppler_hz + frame.frequency_offset_hz) / 1e3));
  strip(1, "Doppler, kHz", extent(values(predicted, measured), 2), (place) => {
    pen.line(predicted.map(place), "second", { dash: [4, 3] });
    scatter(measured, place);
  });

  const counts = pairs(heard, (frame) => frame.count);
  const total = counts.at(-1)?.[1] ?? 0;
  const stairs = counts.flatMap(([timeS, count], index) => [[timeS, counts[index - 1]?.[1] ?? 0], [timeS, count]]);
  const endS = Math.max(Math.min(nowS(), rangeS[1]), counts.at(-1)?.[0] ?? 0);
  strip(2, "Frames", [0, Math.max(5, 1.25 * total)], (place) => {
    pen.area([...stairs, [endS, total], [endS, 0]].map(place), "good", 0.14);
    pen.line([...stairs, [endS, total]].map(place), "good", { width: 1.25 });
  });
});

const loadPass = loader(() => get(`passes/${choice.value}`), (pass) => {
  shown = pass;
  redraw();
});

function list(page) {
  const byNumber = new Map([...passes, ...page].map((pass) => [pass.id, pass]));
  passes = [...byNumber.values()].sort((a, b) => b.id - a.id);
  if (page.length < PAGE || page.at(-1) === passes.at(-1)) hasOlder = page.length === PAGE;
  byId("history").hidden = !passes.length;
  offer(choice, [
    ...passes.map((pass) => [pass.id, [
      dayAndMinute(seconds(pass.rise_time)), pass.name || pass.norad_id, fixed(pass.highest_deg, 0, "°"), plural(pass.frames, "frame"),
    ].join(" · ")]),
    ...(hasOlder ? [[OLDER, "Older passes…"]] : []),
  ]);
  if (followsNewest) choice.selectedIndex = 0;
  const chosen = passes[choice.selectedIndex];
  if (chosen && (chosen.id !== shown?.id || chosen.frames !== shown.frames || chosen.damaged !== shown.damaged)) loadPass();
}

const loadNewest = loader(() => get("passes", { limit: PAGE }), (page) => list(page.passes));
const loadOlder = loader(() => get("passes", { limit: PAGE, before_id: passes.at(-1).id }), (page) => list(page.passes));

choice.addEventListener("change", () => {
  followsNewest = choice.selectedIndex === 0;
  if (choice.value === OLDER) {
    choice.selectedIndex -= 1;
    loadOlder();
  }
  loadPass();
});
byId("list-pass").addEventListener("click", () => emit("pass", passes[choice.selectedIndex]));

on("station", () => {
  [passes, shown] = [[], null];
  loadNewest();
});

setInterval(() => {
  if (!station.isOnline || !station.status || document.hidden) return;
  const news = JSON.stringify(station.status.channels.map(({ frames, track }) => [frames, track?.elevation_deg > 0.1]));
  if (news !== loadedFor) loadNewest();
  loadedFor = news;
  redraw();
}, REFRESH_MS);
