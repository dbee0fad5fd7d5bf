// The band's tones now, and under them the same frequencies over time, newest at the top.

import { colors, fill, label, prepare, ticks } from "./canvas.js";
import { clamp, decibels, hertz, moment } from "./text.js";

export const LEFT = 56;
export const RIGHT = 6;
const TOP = 6;
const AXIS = 24;
const DOT = 3;

// Weak to strong, rising in lightness so that it reads without colour vision.
const RAMP = [[58, 84, 190], [50, 150, 225], [76, 201, 240], [150, 235, 205], [240, 252, 220]];
const PALETTE = Array.from({ length: 256 }, (_, index) => {
  const place = (index / 256) * (RAMP.length - 1);
  const [from, to] = RAMP.slice(Math.floor(place));
  return from.map((value, channel) => Math.round(value + (to[channel] - value) * (place % 1)));
});
const SHADES = PALETTE.map((rgb) => `rgb(${rgb})`);
const PIXELS = new Uint32Array(new Uint8Array(PALETTE.flatMap((rgb) => [...rgb, 255])).buffer);
PIXELS[0] = 0;

const dots = document.createElement("canvas");

/** Levels to show, in steps of 10 dB. They widen at once but narrow late, so the axis rests. */
export function levelRange(report, before) {
  if (!report || report.status === "insufficient") return before;
  const levels = report.tones.map((tone) => tone.level_db);
  const top = Math.max(report.floor_db + 30, ...levels) + 6;
  const bottom = Math.min(Math.max(report.floor_db, top - 130), ...levels) - 6;
  if (before) {
    const margins = [bottom - before.low, before.high - top];
    if (margins.every((margin) => margin > -3 && margin < 25)) return before;
  }
  return { low: Math.floor(bottom / 10) * 10, high: Math.ceil(top / 10) * 10 };
}

const shade = (level, { low, high }) =>
  clamp(Math.round((370 * (level - low)) / (high - low)) - 90, 1, 255);

function clipTo(context, top, width, height) {
  context.save();
  context.beginPath();
  context.rect(LEFT, top, width, height);
  context.clip();
}

export function drawBand(canvas, { plan, report, frequencies, levels, chosen }) {
  const { context, width, height } = prepare(canvas);
  const [across, base] = [width - LEFT - RIGHT, height - AXIS];
  const x = (frequency) => LEFT + across * frequencies.share(frequency);
  const y = (level) => base - ((base - TOP) * (level - levels.low)) / (levels.high - levels.low);
  fill(context, colors.well, LEFT, TOP, across, base - TOP);

  for (const level of ticks(levels.low, levels.high, base / 28).values) {
    fill(context, "#ffffff0d", LEFT, Math.round(y(level)), across, 1);
    label(context, `${level} dB`.replace("-", "−"), LEFT - 7, y(level), "right");
  }
  const widest = hertz(frequencies.high, plan, frequencies.span / 20);
  const most = across / (context.measureText(widest).width + 14);
  const { step, values } = ticks(frequencies.low, frequencies.high, most);
  for (const frequency of values) {
    const text = hertz(frequency, plan, step);
    const half = context.measureText(text).width / 2;
    fill(context, "#ffffff0d", Math.round(x(frequency)), TOP, 1, base - TOP);
    fill(context, colors.quiet, Math.round(x(frequency)), base, 1, 4);
    label(context, text, Math.min(x(frequency), width - half), base + 13, "center");
  }
  if (!report || report.status === "insufficient") {
    const text = report ? "Too few blocks to say anything" : "Waiting for the first frame";
    label(context, text, LEFT + across / 2, base / 2, "center", colors.text);
    return;
  }

  clipTo(context, TOP, across, base - TOP);
  const floor = Math.min(y(report.floor_db), base - 1);
  fill(context, "#93a3bb22", LEFT, floor, across, base - floor);
  fill(context, "#93a3bb88", LEFT, Math.round(floor), across, 1);
  const stem = (tone, color, radius) => {
    const [column, top] = [x(tone.frequency), y(tone.level_db)];
    fill(context, color, column - radius / 4, top, radius / 2, floor - top);
    context.beginPath();
    context.arc(column, top, radius, 0, 2 * Math.PI);
    context.fill();
    if (tone.dc) label(context, "DC", column + 7, top + 12, "left");
  };
  const radius = report.tones.length > across / 8 ? 2 : 3;
  for (const tone of report.tones) stem(tone, SHADES[shade(tone.level_db, levels)], radius);
  const floorText = `noise floor ${decibels(report.floor_db)}`;
  label(context, floorText, LEFT + 7, Math.min(floor + 10, base - 8), "left");
  if (chosen.tone) stem(chosen.tone, colors.chosen, 4.5);
  context.restore();
}

export function drawWaterfall(canvas, { history, frequencies, ages, levels, chosen }) {
  const { context, width, height } = prepare(canvas);
  const across = Math.floor(width - LEFT - RIGHT);
  fill(context, colors.well, LEFT, 0, across, height);
  if (!history.length || across < 1) return;
  const newest = history.at(-1).row;
  const y = (row) => height * ages.share(newest - row);
  const thickness = Math.max(height / ages.span, 1);
  const frames = history.filter(({ row }) => y(row) > -thickness && y(row) < height);

  // Up to some 300,000 dots: too many for canvas calls, so they go straight into pixels.
  const strongest = new Uint8Array(across * height);
  const marks = [];
  for (const frame of frames) {
    const top = Math.max(Math.floor(y(frame.row)), 0);
    const bottom = Math.min(Math.max(Math.floor(y(frame.row - 1)), top + 1), height);
    if (frame.status !== "ok") {
      const color = frame.status === "insufficient" ? colors.bad : colors.chosen;
      fill(context, color, LEFT - 3, top, 2, bottom - top);
    }
    for (let index = 0; index < frame.frequencies.length; index++) {
      const left = Math.round(across * frequencies.share(frame.frequencies[index]) - DOT / 2);
      if (left <= -DOT || left >= across) continue;
      if (frame.tracks[index] === chosen.id) marks.push([left, top, bottom - top]);
      const value = shade(frame.levels_db[index], levels);
      const [from, to] = [Math.max(left, 0), Math.min(left + DOT, across)];
      for (let line = top * across; line < bottom * across; line += across) {
        for (let pixel = line + from; pixel < line + to; pixel++) {
          if (strongest[pixel] < value) strongest[pixel] = value;
        }
      }
    }
  }
  [dots.width, dots.height] = [across, height];
  const image = new ImageData(across, height);
  const pixels = new Uint32Array(image.data.buffer);
  for (let pixel = 0; pixel < pixels.length; pixel++) pixels[pixel] = PIXELS[strongest[pixel]];
  dots.getContext("2d").putImageData(image, 0, 0);
  clipTo(context, 0, across, height);
  context.imageSmoothingEnabled = false;
  context.drawImage(dots, LEFT, 0);
  for (const [left, top, tall] of marks) fill(context, colors.chosen, LEFT + left, top, DOT, tall);
  context.restore();

  let free = 0;
  for (const frame of frames.reverse()) {
    const middle = Math.max(y(frame.row) + thickness / 2, 6);
    if (middle < free || middle > height - 6) continue;
    label(context, moment(frame.time), LEFT - 7, middle, "right");
    free = middle + 40;
  }
}
