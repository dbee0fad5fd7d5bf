// The band's frequencies over time, newest at the top.

import { matcher } from "./band.js";
import { EMISSION_SHADES, GRID, LEFT, RIGHT, TONE_SHADES, clipTo, colors, fill } from "./canvas.js";
import { label, outline, paint, prepare, shade, timeTicks } from "./canvas.js";

const DOT = 3;
const SMALLEST_BOX = [7, 2];

export function drawWaterfall(canvas, scene, rows) {
  const { context, width, height } = prepare(canvas);
  const across = Math.floor(width - LEFT - RIGHT);
  const { upper, span, last } = scene.timeline;
  fill(context, colors.well, LEFT, 0, across, height);
  if (last === null || across < 1 || height < 1) return;
  const y = (time) => (height * (upper - time)) / span;
  const x = (frequency) => across * scene.frequencies.share(frequency);
  for (const [time, text] of timeTicks(upper - span, upper, height / 34)) {
    fill(context, GRID, LEFT, Math.round(y(time)), across, 1);
    label(context, text, LEFT - 7, Math.min(Math.max(y(time), 6), height - 6), "right");
  }
  for (const { time, seconds, status, frames } of rows) {
    const lost = frames ? frames.insufficient > 0 : status === "insufficient";
    if (status === "ok" && !lost) continue;
    const tall = Math.max(y(time) - y(time + seconds), 1);
    fill(context, lost ? colors.bad : colors.warn, LEFT - 3, y(time + seconds), 2, tall);
  }
  clipTo(context, LEFT, 0, across, height);
  context.translate(LEFT, 0);
  const place = { context, x, y, across, height };
  drawEmissions(place, scene, rows);
  drawTones(place, scene, rows);
  context.restore();
}

function drawEmissions({ context, x, y, across }, scene, rows) {
  const isChosen = matcher(scene, "emission");
  const box = ({ frequency, low, high, start, stop }) => {
    const wide = Math.max(x(high) - x(low), SMALLEST_BOX[0]);
    const tall = Math.max(y(start) - y(stop), SMALLEST_BOX[1]);
    const left = Math.max(Math.round(x(frequency) - wide / 2), -9);
    const right = Math.min(Math.round(x(frequency) + wide / 2), across + 9);
    const [top, bottom] = [-1, 1].map((way) => Math.round(y((start + stop) / 2) + way * tall / 2));
    return [left, top, right - left, bottom - top];
  };
  for (const row of rows) {
    for (const emission of [...row.emissions].sort((a, b) => a.level_db - b.level_db)) {
      const { track, low, high, start, stop, on_air, level_db } = emission;
      if (x(high) < -9 || x(low) > across + 9) continue;
      // In a summary one box may stand for many bursts. The rarer they are, the fainter it is.
      context.globalAlpha = 0.55 + 0.45 * Math.min(on_air / (stop - start) || 1, 1);
      const color = EMISSION_SHADES.styles[shade(level_db, scene.levels)];
      fill(context, isChosen(track, low, high, stop) ? colors.chosen : color, ...box(emission));
    }
  }
  context.globalAlpha = 1;
  if (scene.chosen.kind === "emission" && scene.chosen.mark) {
    const [left, top, wide, tall] = box(scene.chosen.mark);
    outline(context, colors.ink, left - 4, top - 4, wide + 7, tall + 7);
  }
}

/** Up to some 300,000 dots: too many for canvas calls, so they go straight into pixels. */
function drawTones({ context, x, y, across, height }, scene, rows) {
  const isChosen = matcher(scene, "tone");
  const strongest = new Uint8Array(across * height);
  const marks = [];
  for (const row of rows) {
    const end = row.time + row.seconds;
    const top = Math.max(Math.floor(y(end) + 1e-3), 0);
    const bottom = Math.min(Math.max(Math.floor(y(row.time) + 1e-3), top + 1), height);
    const { frequencies, lows = frequencies, highs = frequencies } = row;
    for (let index = 0; index < frequencies.length; index++) {
      const from = Math.max(Math.round(x(lows[index]) - DOT / 2), 0);
      const to = Math.min(Math.round(x(highs[index]) - DOT / 2) + DOT, across);
      if (from >= to) continue;
      if (isChosen(row.tracks[index], lows[index], highs[index], end)) {
        marks.push([from, top, to - from, bottom - top]);
      }
      const value = shade(row.levels_db[index], scene.levels);
      for (let line = top * across; line < bottom * across; line += across) {
        for (let pixel = line + from; pixel < line + to; pixel++) {
          if (strongest[pixel] < value) strongest[pixel] = value;
        }
      }
    }
  }
  context.imageSmoothingEnabled = false;
  paint(context, strongest, across, TONE_SHADES, 0, 0);
  for (const mark of marks) fill(context, colors.chosen, ...mark);
}
