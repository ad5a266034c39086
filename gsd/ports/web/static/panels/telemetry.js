// The watched channel's packets: a tile for each field, with its limits, its age and its recent past.

import { get } from "../api.js";
import { extent, scale, timeAxis, valueAxis } from "../axes.js";
import { surface } from "../canvas.js";
import { byId, make, show } from "../dom.js";
import { roughly, seconds, words } from "../format.js";
import { loader, nowS, on, station } from "../station.js";

const MOST_SAMPLES = 500, SPARK_SAMPLES = 60;
const STALE_INTERVALS = 3, STALE_RANGE_S = [10, 600];
const TONES = { green: "good", yellow: "warn", red: "bad" };
const UNITS = { degC: "°C", degF: "°F", deg: "°" };

let packets = new Map(); // by name: { samples, heading, tiles }; samples are { timeS, values, levels }, oldest first
let plotted = null; // { packet, field }

function staleAfterS(samples) {
  const recent = samples.slice(-10);
  const gapsS = recent.slice(1).map((sample, index) => sample.timeS - recent[index].timeS).sort((a, b) => a - b);
  const usualS = gapsS[gapsS.length >> 1] ?? 20;
  return Math.min(Math.max(STALE_INTERVALS * usualS, STALE_RANGE_S[0]), STALE_RANGE_S[1]);
}

function valueText(value, field) {
  if (typeof value !== "number") return value ?? "–";
  if (field.type[0] === "f") return String(Number(value.toPrecision(6))).replace("-", "−");
  return value.toFixed(Math.min(9, Math.max(0, Math.ceil(-Math.log10(Math.abs(field.scale)) - 1e-9)))).replace("-", "−");
}

/** `[time, value]` pairs; a state is plotted as its number. */
function series(samples, field) {
  const number = (value) => (Object.hasOwn(field.states, value) ? field.states[value] : value);
  return samples.map(({ timeS, values }) => [timeS, number(values[field.name])]).filter(([, value]) => typeof value === "number");
}

const valueRange = (points, field) => extent(points.map(([, value]) => value), field.type[0] === "f" ? 1e-6 : 4 * Math.abs(field.scale) || 1);

function drawSpark(pen, packet, field) {
  const points = series(packet.samples.slice(-SPARK_SAMPLES), field);
  if (points.length < 2) return;
  const x = scale([points[0][0], points.at(-1)[0]], 1, pen.width - 3);
  const y = scale(valueRange(points, field), pen.height - 2, 3);
  const line = points.map(([timeS, value]) => [x(timeS), y(value)]);
  const tone = TONES[packet.samples.at(-1).levels[field.name]] ?? "accent";
  pen.area([...line, [line.at(-1)[0], pen.height], [line[0][0], pen.height]], tone, 0.08);
  pen.line(line, tone, { width: 1.25 });
  pen.dot(line.at(-1), 2, tone);
}

const redrawPlot = surface(byId("field-chart"), (pen) => {
  const { packet, field } = plotted;
  const points = series(packet.samples, field);
  if (!points.length) return pen.text("nothing to plot", [pen.width / 2, pen.height / 2]);
  const box = { left: 62, right: pen.width - 4, top: 4, bottom: pen.height - 20 };
  const y = valueAxis(pen, box, valueRange(points, field));
  const x = timeAxis(pen, box, [points[0][0] - 2, points.at(-1)[0] + 2]);
  const gapS = staleAfterS(packet.samples);
  pen.within(box, () => {
    field.limits?.forEach((limit, index) => pen.across(y(limit), box, index % 3 ? "warn" : "bad", { dash: [4, 4] }));
    const line = points.flatMap(([timeS, value], index) => [...(timeS - points[index - 1]?.[0] > gapS ? [null] : []), [x(timeS), y(value)]]);
    pen.line(line, "accent", { width: 1.25 });
    for (const point of line) if (point) pen.dot(point, 2, "accent");
  });
});

function makeTile(packet, field) {
  const unit = UNITS[field.unit] ?? field.unit;
  const [mark, value, canvas] = [make("em"), make("span"), make("canvas")];
  const button = make("button", make("span", words(field.name), mark), make("b", value, make("small", unit)), make("div.plot", canvas));
  button.title = [field.description, field.limits && `Limits: ${field.limits.join(", ")}`].filter(Boolean).join("\n");
  button.addEventListener("click", () => {
    plotted = { packet, field };
    show(byId("field-title"), [words(field.name), unit].filter(Boolean).join(", "));
    byId("field-plot").showModal();
    redrawPlot();
  });
  return { field, button, mark, value, redraw: surface(canvas, (pen) => drawSpark(pen, packet, field)) };
}

function showPacket(packet, name) {
  const last = packet.samples.at(-1);
  const ageS = last && nowS() - last.timeS;
  const isStale = !last || ageS > staleAfterS(packet.samples);
  show(packet.heading, `${words(name)} · ${last ? `${roughly(ageS)} ago` : "not heard yet"}`);
  for (const { field, button, mark, value, redraw } of packet.tiles) {
    const level = last?.levels[field.name] ?? "";
    button.className = `field ${level} ${isStale ? "stale" : ""}`;
    show(value, valueText(last?.values[field.name], field));
    // In words as well, for those who cannot tell the colours apart.
    show(mark, last && isStale ? "stale" : { yellow: "warning", red: "alarm" }[level] ?? "");
    if (packet.hasNews) redraw();
  }
  if (packet.hasNews && plotted) redrawPlot();
  packet.hasNews = false;
}

function add({ time, telemetry }) {
  const [packet, timeS] = [packets.get(telemetry?.packet), seconds(time)];
  if (!packet || packet.samples.some((sample) => sample.timeS === timeS)) return;
  packet.samples = [...packet.samples, { timeS, ...telemetry }].sort((a, b) => a.timeS - b.timeS).slice(-MOST_SAMPLES);
  packet.hasNews = true;
}

const load = loader(() => get("telemetry", { channel: station.channel.name }), ({ frames }) => frames.forEach(add));

on("channel", (channel) => {
  const defined = channel.packets.filter(({ fields }) => fields.length);
  byId("telemetry").hidden = !defined.length;
  byId("field-plot").close();
  show(byId("telemetry-note"), "");
  packets = new Map(defined.map(({ name, fields }) => {
    const packet = { samples: [], heading: defined.length > 1 ? make("h3") : byId("telemetry-note") };
    return [name, Object.assign(packet, { tiles: fields.map((field) => makeTile(packet, field)) })];
  }));
  byId("packets").replaceChildren(...[...packets.values()].flatMap(({ heading, tiles }) => [
    ...(defined.length > 1 ? [heading] : []),
    make("div.fields", tiles.map(({ button }) => button)),
  ]));
  packets.forEach(showPacket);
  load();
});
on("frame", (frame) => frame.channel === station.channel.name && add(frame));
on("status", () => packets.forEach(showPacket));
