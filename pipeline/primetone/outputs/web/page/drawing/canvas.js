// What every drawing shares.

import { clamp, moment, shortDate } from "../text.js";

export const LEFT = 56;
export const RIGHT = 6;

/** Plots are dark in both themes. What is drawn around them follows the theme. */
export const colors = {};
export function readColors() {
  const style = getComputedStyle(document.documentElement);
  for (const name of "well quiet warn bad ink faint tone emission chosen".split(" ")) {
    colors[name] = style.getPropertyValue(`--${name}`).trim();
  }
}
readColors();
export const GRID = "#ffffff0d";

/** 256 colours. Each ramp rises in lightness, so that it reads without colour vision. */
function palette(...ramp) {
  const colours = Array.from({ length: 256 }, (_, index) => {
    const place = (index / 256) * (ramp.length - 1);
    const [from, to] = ramp.slice(Math.floor(place));
    return from.map((value, channel) => Math.round(value + (to[channel] - value) * (place % 1)));
  });
  const bytes = new Uint8Array(colours.flatMap((rgb) => [...rgb, 255]));
  return { styles: colours.map((rgb) => `rgb(${rgb})`), pixels: new Uint32Array(bytes.buffer) };
}
export const TONE_SHADES = palette(
  [58, 84, 190], [50, 150, 225], [76, 201, 240], [150, 235, 205], [240, 252, 220],
);
export const EMISSION_SHADES = palette(
  [122, 62, 170], [196, 88, 200], [244, 128, 190], [254, 205, 215],
);
export const HEAT = palette(
  [11, 17, 28], [62, 36, 112], [170, 66, 170], [246, 132, 150], [254, 240, 205],
);

export const shade = (level, { low, high }) =>
  clamp(Math.round((370 * (level - low)) / (high - low)) - 90, 1, 255);

const scratch = document.createElement("canvas");

/** Stretch `shades`, rows of `width` indexes into a palette, over a box. Index 0 is clear. */
export function paint(context, shades, width, { pixels }, ...box) {
  const image = new ImageData(width, shades.length / width);
  const target = new Uint32Array(image.data.buffer);
  for (let pixel = 0; pixel < target.length; pixel++) {
    if (shades[pixel]) target[pixel] = pixels[shades[pixel]];
  }
  [scratch.width, scratch.height] = [image.width, image.height];
  scratch.getContext("2d").putImageData(image, 0, 0);
  context.drawImage(scratch, ...box);
}

/** A row's tones and emissions, each as a box. */
export function marksOf(row) {
  if (!row) return [];
  const tones = row.frequencies.map((frequency, index) => ({
    kind: "tone",
    frequency,
    low: row.lows?.[index] ?? frequency,
    high: row.highs?.[index] ?? frequency,
    start: row.time,
    stop: row.time + row.seconds,
    level_db: row.levels_db[index],
    track: row.tracks[index],
    name: row.names?.[index],
  }));
  return [...tones, ...row.emissions.map((emission) => ({ kind: "emission", ...emission }))];
}

/** A cleared context that draws in CSS pixels. */
export function prepare(canvas) {
  const ratio = Math.min(window.devicePixelRatio, 2);
  const { clientWidth: width, clientHeight: height } = canvas;
  const pixels = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) {
    [canvas.width, canvas.height] = pixels;
  }
  const context = canvas.getContext("2d");
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.font = "11px system-ui, sans-serif";
  context.textBaseline = "middle";
  return { context, width, height };
}

export function fill(context, color, x, y, width, height) {
  context.fillStyle = color;
  context.fillRect(x, y, width, height);
}

export function label(context, text, x, y, align, color = colors.quiet) {
  context.fillStyle = color;
  context.textAlign = align;
  context.fillText(text, x, y);
}

/** At most about `most` round values from `low` to `high`. */
export function ticks(low, high, most) {
  const rough = (high - low) / Math.max(most, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  const length = Math.max(Math.floor(high / step) - first + 1, 0);
  return { step, values: Array.from({ length }, (_, index) => (first + index) * step) };
}

export function clipTo(context, ...box) {
  context.save();
  context.beginPath();
  context.rect(...box);
  context.clip();
}

export function outline(context, color, x, y, width, height, dashes = []) {
  context.strokeStyle = color;
  context.setLineDash(dashes);
  context.strokeRect(Math.round(x) + 0.5, Math.round(y) + 0.5, width | 0, height | 0);
  context.setLineDash([]);
}

const DAY = 86400;
const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600]
  .concat([0.5, 1, 2, 4, 7, 14, 28, 91, 364].map((days) => days * DAY));

/** Round times with their labels. Dates fall on the browser's own hours and midnights. */
export function timeTicks(low, high, most) {
  const step = CLOCK_STEPS.find((seconds) => seconds >= (high - low) / Math.max(most, 1));
  if (!step || !shortDate(low)) {
    return ticks(low, high, most).values.filter((t) => t >= 0).map((t) => [t, moment(t, false)]);
  }
  const ahead = (time) => -60 * new Date(1000 * time).getTimezoneOffset();
  const marks = [];
  for (let local = Math.ceil((low + ahead(low)) / step) * step; ; local += step) {
    const time = local - ahead(local - ahead(low));
    if (time > high) return marks;
    const clock = moment(time, false).slice(0, step < 60 ? 8 : 5);
    marks.push([time, local % DAY ? clock : shortDate(time)]);
  }
}
