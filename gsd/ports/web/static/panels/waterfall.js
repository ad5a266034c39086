// The last rows of the spectrum as a picture. A row has its place by its time, so a lost one leaves a gap.

import { colour } from "../canvas.js";
import { fromBase64 } from "../format.js";

const ROW_S = 0.05;
const STEP_DB = 0.5;
const ROWS = 320;
const BELOW_NOISE_DB = 2, ABOVE_NOISE_DB = 27;

export class Waterfall {
  spanS = ROWS * ROW_S;
  newest = null; // as the API gave it
  trace = null; // dBFS/Hz, smoothed
  peaks = null; // the same, decaying slowly, so that a short burst can be read
  noiseDb = 0;
  #rows = []; // the newest first; a gap is null
  #unpainted = 0;
  #palette;
  #canvas = document.createElement("canvas");

  constructor() {
    this.recolour();
  }

  add(row) {
    const levels = Float32Array.from(fromBase64(row.levels), (step) => row.base_dbfs_hz + step * STEP_DB);
    const median = levels.toSorted()[levels.length >> 1];
    const before = this.newest;
    const isSameBand = before?.low_hz === row.low_hz && before.bin_hz === row.bin_hz && row.time_s > before.time_s;
    if (!isSameBand) this.#restart(levels, median);
    const steps = isSameBand ? Math.min(ROWS, Math.max(1, Math.round((row.time_s - before.time_s) / ROW_S))) : 1;
    this.#rows = [{ levels, noiseDb: this.noiseDb }, ...Array(steps - 1).fill(null), ...this.#rows].slice(0, ROWS);
    this.#unpainted += steps;
    this.newest = row;
    this.noiseDb += Math.max(-2, Math.min(0.15, 0.2 * (median - this.noiseDb))); // a burst barely lifts it
    levels.forEach((level, bin) => {
      this.trace[bin] += 0.4 * (level - this.trace[bin]);
      this.peaks[bin] = Math.max(this.trace[bin], this.peaks[bin] - 0.06 * steps);
    });
  }

  /** The frequencies of the picture's two edges. */
  get rangeHz() {
    const { low_hz: lowHz, bin_hz: binHz } = this.newest;
    return [lowHz - binHz / 2, lowHz + (this.trace.length - 0.5) * binHz];
  }

  get picture() {
    const count = Math.min(this.#unpainted, ROWS);
    if (count) this.#paint(count);
    this.#unpainted = 0;
    return this.#canvas;
  }

  recolour() {
    const ramp = Object.assign(document.createElement("canvas"), { width: 256, height: 1 }).getContext("2d");
    const gradient = (ramp.fillStyle = ramp.createLinearGradient(0, 0, 256, 0));
    colour("heat").split(" ").forEach((stop, index, all) => gradient.addColorStop(index / (all.length - 1), stop));
    ramp.fillRect(0, 0, 256, 1);
    this.#palette = new Uint32Array(ramp.getImageData(0, 0, 256, 1).data.buffer);
    this.#unpainted = this.newest ? ROWS : 0;
  }

  #restart(levels, median) {
    [this.#rows, this.trace, this.peaks, this.noiseDb] = [[], levels.slice(), levels.slice(), median];
    Object.assign(this.#canvas, { width: levels.length, height: ROWS });
  }

  #paint(count) {
    const { width } = this.#canvas;
    const context = this.#canvas.getContext("2d");
    const image = new ImageData(width, count);
    const pixels = new Uint32Array(image.data.buffer);
    this.#rows.slice(0, count).forEach((row, index) => {
      // Each row lasts for two, or a short burst would fade when the picture is shrunk to fit.
      const earlier = (this.#rows[index + 1] ?? row)?.levels;
      row?.levels.forEach((level, bin) => {
        const heat = (Math.max(level, earlier[bin]) - row.noiseDb + BELOW_NOISE_DB) / (BELOW_NOISE_DB + ABOVE_NOISE_DB);
        pixels[index * width + bin] = this.#palette[Math.max(0, Math.min(255, Math.round(255 * heat)))];
      });
    });
    context.globalCompositeOperation = "copy";
    context.drawImage(this.#canvas, 0, count);
    context.putImageData(image, 0, 0);
  }
}
