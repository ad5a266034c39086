// The levels of a radio's two antennas, each over its own noise. A satellite's spin makes them take turns.

import { surface } from "../canvas.js";
import { byId, make } from "../dom.js";
import { fixed } from "../format.js";
import { channelStatus } from "../station.js";

const STEP_S = 0.1;
const SPAN_S = 20;
const COLOURS = ["accent", "second"];

const overNoise = ({ recent_levels_dbfs: levels, noise_floor_dbfs: floor }) =>
  levels.map((level) => (level === null || floor === null ? null : Math.max(level - floor, 0)));

const redraw = surface(byId("antenna-levels"), (pen) => {
  const curves = (channelStatus()?.antennas ?? []).map(overNoise);
  const topDb = 10 * Math.max(Math.ceil(Math.max(0, ...curves.flat()) / 10), 1);
  const box = { left: 44, right: pen.width - 16, top: 6, bottom: pen.height - 16 };
  const x = (agoS) => box.right - (agoS / SPAN_S) * (box.right - box.left);
  const y = (db) => box.bottom - (db / topDb) * (box.bottom - box.top);
  pen.rectangle(box, "well");
  for (const db of [0, topDb / 2, topDb]) {
    pen.across(y(db), box, "grid");
    pen.text(`${db} dB`, [box.left - 5, y(db)], "dim", "right");
  }
  for (let agoS = 0; agoS <= SPAN_S; agoS += 5) {
    pen.down(x(agoS), box, "grid");
    pen.text(agoS ? `−${agoS} s` : "now", [x(agoS), box.bottom + 9]);
  }
  curves.forEach((curve, number) => {
    const points = curve.map((db, index) => (db === null ? null : [x((curve.length - 1 - index) * STEP_S), y(db)]));
    pen.line(points, COLOURS[number], { width: 1.5 });
  });
});

export function showAntennas(antennas) {
  byId("antennas").hidden = !antennas.length;
  const describe = ({ name, level_dbfs: level, frames }, number) =>
    make(`span.${COLOURS[number]}`, `${name}: ${fixed(level, 1, " dBFS") ?? "no samples"} · ${frames} decoded alone`);
  byId("antennas-note").replaceChildren(make("span", "Level over the noise"), ...antennas.map(describe));
  redraw();
}
