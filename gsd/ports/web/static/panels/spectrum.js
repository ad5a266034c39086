// Draws the spectrum above the waterfall, on one frequency axis, with the channels and the decoded bursts.

import { scale, ticks, valueAxis } from "../axes.js";
import { fixed, seconds, signed } from "../format.js";
import { channelStatus, station } from "../station.js";

const TAG_HEIGHT = 14;

export function drawSpectrum(pen, waterfall, bursts, isZoomed) {
  if (!waterfall.newest) return pen.text("waiting for samples", [pen.width / 2, pen.height / 2]);
  const { audio } = station.description;
  const upper = { left: 42, right: pen.width - 10, top: 22, bottom: Math.round(0.44 * pen.height) };
  const lower = { ...upper, top: upper.bottom + 19, bottom: pen.height - 10 };
  const rangeHz = isZoomed ? aroundChannel(waterfall.rangeHz) : waterfall.rangeHz;
  const x = scale(rangeHz, upper.left, upper.right);
  const floorDb = 5 * Math.round(waterfall.noiseDb / 5);
  const headroomDb = Math.max(30, 10 * Math.ceil((Math.max(...waterfall.peaks) - floorDb) / 10));
  const y = valueAxis(pen, upper, [floorDb - 10, floorDb + headroomDb]);
  pen.text("dBFS/Hz", [6, 11], "dim", "left");
  pen.text(audio ? "kHz" : "MHz", [upper.left - 5, upper.bottom + 10], "dim", "right");
  for (const [hertz, label] of ticks(rangeHz, (upper.right - upper.left) / 70, audio ? 1e3 : 1e6)) {
    pen.down(x(hertz), upper, "grid");
    if (x(hertz) > upper.left + 22 && x(hertz) < pen.width - 24) pen.text(label, [x(hertz), upper.bottom + 10]);
  }
  pen.within(upper, () => drawTraces(pen, upper, waterfall, x, y));
  drawFall(pen, lower, waterfall, x);
  pen.within({ ...upper, top: 0, bottom: lower.bottom }, () => {
    for (const channel of audio ? [] : station.description.channels) drawChannel(pen, upper, channel, x, y);
  });
  if (!audio) pen.within({ ...upper, bottom: lower.bottom }, () => drawInterference(pen, upper, lower, x));
  pen.within(lower, () => drawBursts(pen, lower, waterfall, bursts, x));
}

function aroundChannel([lowHz, highHz]) {
  const { frequency_hz: centreHz, bandwidth_hz: widthHz, search_hz: searchHz } = station.channel;
  const range = [Math.max(lowHz, centreHz - widthHz - searchHz), Math.min(highHz, centreHz + widthHz + searchHz)];
  return range[0] < range[1] ? range : [lowHz, highHz];
}

function drawTraces(pen, box, { newest, trace, peaks }, x, y) {
  const points = (levels) => Array.from(levels, (level, bin) => [x(newest.low_hz + bin * newest.bin_hz), y(level)]);
  const live = points(trace);
  pen.line(points(peaks), "dim", { alpha: 0.55 });
  pen.area([...live, [live.at(-1)[0], box.bottom], [live[0][0], box.bottom]], "accent", 0.13);
  pen.line(live, "accent");
}

function drawFall(pen, box, waterfall, x) {
  const [left, right] = waterfall.rangeHz.map(x);
  const y = scale([0, waterfall.spanS], box.top, box.bottom);
  pen.rectangle(box, "well");
  pen.context.imageSmoothingQuality = "medium";
  pen.within(box, () => pen.context.drawImage(waterfall.picture, left, box.top, right - left, box.bottom - box.top));
  for (const ageS of [5, 10, 15]) pen.text(`−${ageS} s`, [box.left - 5, y(ageS)], "dim", "right");
}

function drawChannel(pen, box, channel, x, y) {
  const status = channelStatus(channel.name);
  if (!status?.tuned) return;
  const predictedHz = channel.frequency_hz + status.shift_hz;
  const band = { ...box, left: x(predictedHz - channel.bandwidth_hz / 2), right: x(predictedHz + channel.bandwidth_hz / 2) };
  pen.rectangle(band, "second", status.busy ? 0.16 : 0.07);
  pen.down(x(channel.frequency_hz), box, "edge");
  pen.down(x(predictedHz), { ...box, top: box.top - 4 }, "second", { dash: [3, 3] });
  const isWatched = channel === station.channel;
  const shift = isWatched && status.shift_hz ? ` ${signed(status.shift_hz / 1e3, 2, " kHz")}` : "";
  pen.text(channel.name + shift, [x(predictedHz), 11], "second");
  if (!isWatched) return;
  // Both are powers within the channel, and the axis is a density.
  for (const [name, dbfs, tone] of [["floor", status.noise_floor_dbfs, "text"], ["gate", channel.gate_dbfs, "warn"]]) {
    const level = y(dbfs - 10 * Math.log10(channel.bandwidth_hz));
    if (dbfs === null || level < box.top || level > box.bottom) continue;
    pen.across(level, box, tone, { dash: [2, 4], alpha: 0.8 });
    pen.text(name, [box.left + 5, level + (name === "gate" ? -8 : 12)], "dim", "left");
  }
}

/** Marks what the watched channel's receiver removes, and a signal that its search misses. */
function drawInterference(pen, upper, lower, x) {
  const status = channelStatus();
  if (!status?.tuned) return;
  const tunedHz = status.frequency_hz + status.shift_hz;
  const marks = status.interference.interferers.map(({ kind, offset_hz: offsetHz, width_hz: widthHz }) => (
    { label: kind, hertz: tunedHz + offsetHz, widthHz, tone: "bad" }
  ));
  if (status.outside_signal) {
    const { frequency_hz: hertz } = status.outside_signal;
    marks.unshift({ label: "outside the search", hertz, widthHz: station.channel.bandwidth_hz, tone: "good" });
  }
  const labelled = [];
  for (const { label, hertz, widthHz, tone } of marks) {
    const half = Math.max(1.5, (x(hertz + widthHz) - x(hertz)) / 2);
    const band = { left: x(hertz) - half, right: x(hertz) + half };
    pen.rectangle({ ...upper, ...band }, tone, 0.16);
    pen.rectangle({ ...band, top: lower.top, bottom: lower.top + 4 }, tone);
    // Each label takes the first of three lines on which it covers no other.
    const reach = pen.context.measureText(label).width / 2 + 3;
    const middle = Math.min(Math.max(x(hertz), upper.left + reach), upper.right - reach);
    const isFree = (line) => labelled.every((other) => other.line !== line || Math.abs(other.middle - middle) > other.reach + reach);
    const line = [0, 1, 2].find(isFree);
    if (line === undefined || band.right < upper.left || band.left > upper.right) continue;
    labelled.push({ line, middle, reach });
    const top = upper.top + 2 + line * TAG_HEIGHT;
    pen.rectangle({ left: middle - reach, right: middle + reach, top, bottom: top + TAG_HEIGHT - 2 }, "panel", 0.8);
    pen.text(label, [middle, top + TAG_HEIGHT / 2 - 0.5], tone);
  }
}

function drawBursts(pen, box, waterfall, bursts, x) {
  const y = scale([0, waterfall.spanS], box.top, box.bottom);
  let freeFrom = -Infinity;
  for (const frame of bursts) {
    const channel = station.description.channels.find(({ name }) => name === frame.channel);
    const ageS = waterfall.newest.time_s - seconds(frame.time) - frame.duration_s / 2;
    const middle = Math.max(y(ageS), box.top + TAG_HEIGHT / 2);
    if (!channel || middle > box.bottom - TAG_HEIGHT / 2 || middle < freeFrom) continue;
    freeFrom = middle + TAG_HEIGHT;
    const { audio } = station.description;
    const centreHz = channel.frequency_hz + (frame.doppler_hz ?? 0) + (frame.frequency_offset_hz ?? 0);
    const label = [frame.ax25?.source ?? frame.channel, fixed(frame.snr_db, 1, " dB")].filter(Boolean).join(" ");
    const width = pen.context.measureText(label).width + 10;
    const [low, high] = [-1, 1].map((side) => (audio ? box.right : x(centreHz + (side * channel.bandwidth_hz) / 2)));
    const left = high + width + 4 < box.right ? high + 4 : Math.max(box.left, low - width - 4);
    const tag = { left, right: left + width, top: middle - TAG_HEIGHT / 2, bottom: middle + TAG_HEIGHT / 2 };
    pen.rectangle(tag, "panel", 0.88);
    pen.down(left < low ? tag.right : left, tag, "good", { width: 2 });
    pen.text(label, [left + 6, middle + 0.5], "good", "left");
  }
}
