// The band in the last frame, or in the row at the top of a view into the past.

import { steadyTones, usualBurst } from "../choice.js";
import { clamp, duration, hertz, level, moment } from "../text.js";
import { EMISSION_SHADES, GRID, LEFT, RIGHT, TONE_SHADES, clipTo, colors } from "./canvas.js";
import { fill, label, marksOf, outline, prepare, shade, ticks } from "./canvas.js";

const TOP = 6;
const AXIS = 24;
const NARROWEST_BOX = 7;
const IGNORED = "#4a566b";

/** What to draw: `tones`, `emissions`, and `resting` emissions that are off the air just now. */
export function bandContents(scene) {
  const { report, timeline, topRow } = scene;
  if (timeline.isNow && report) {
    const ids = scene.emission_ids;
    return {
      ...report,
      tones: steadyTones(scene).map(({ tone, id }) => ({ ...tone, track: id })),
      emissions: (report.emissions ?? []).map((one, index) => ({ ...one, track: ids[index] })),
      resting: scene.emission_tracks
        .filter(({ id }) => !ids.includes(id))
        .map((track) => ({ ...usualBurst(track), track: track.id })),
    };
  }
  if (!topRow) return null;
  const marks = marksOf(topRow);
  const [tones, emissions] = ["tone", "emission"].map((k) => marks.filter((m) => m.kind === k));
  const mean = topRow.frames ? `mean of ${duration(topRow.seconds)} from ` : "";
  return { ...topRow, tones, emissions, resting: [], when: mean + moment(topRow.time) };
}

/** Levels to show, in steps of 10 dB. They widen at once but narrow late, so the axis rests. */
export function levelRange(contents, before) {
  if (!contents || contents.status === "insufficient") return before;
  const { tones, emissions, resting, floor_db: floor } = contents;
  const levels = [...tones, ...emissions, ...resting].map((signal) => signal.level_db);
  const top = Math.max(floor + 30, ...levels) + 6;
  const bottom = Math.min(Math.max(floor, top - 130), ...levels) - 6;
  if (before) {
    const margins = [bottom - before.low, before.high - top];
    if (margins.every((margin) => margin > -3 && margin < 25)) return before;
  }
  return { low: Math.floor(bottom / 10) * 10, high: Math.ceil(top / 10) * 10 };
}

/** Whether a tone or an emission of any time is the chosen one. */
export function matcher(scene, kind) {
  const { chosen, plan, track } = scene;
  if (chosen.kind !== kind) return () => false;
  const { frequency, low = frequency, high = frequency } = chosen;
  const [since, slack] = [track?.first_time ?? Infinity, 2 * plan.resolution];
  return (id, from, to, stop) => {
    if (stop > since) return id === chosen.id;
    const shared = Math.min(to, high) - Math.max(from, low) + slack;
    return kind === "tone" ? shared >= 0 : 3 * shared >= Math.max(to, high) - Math.min(from, low);
  };
}

export function drawBand(canvas, scene, contents) {
  const { plan, frequencies, levels, timeline } = scene;
  const { context, width, height } = prepare(canvas);
  const [across, base] = [width - LEFT - RIGHT, height - AXIS];
  const x = (frequency) => LEFT + across * frequencies.share(frequency);
  const y = (value) => base - ((base - TOP) * (value - levels.low)) / (levels.high - levels.low);
  fill(context, colors.well, LEFT, TOP, across, base - TOP);

  for (const value of ticks(levels.low, levels.high, base / 28).values) {
    fill(context, GRID, LEFT, Math.round(y(value)), across, 1);
    context.textAlign = "right";
    context.fillStyle = colors.quiet;
    context.fillText(level(value, plan, 0), LEFT - 5, y(value), LEFT - 5);
  }
  const widest = hertz(frequencies.high, plan, frequencies.span / 20);
  const most = across / (context.measureText(widest).width + 14);
  const { step, values } = ticks(frequencies.low, frequencies.high, most);
  for (const frequency of values) {
    const text = hertz(frequency, plan, step);
    const half = context.measureText(text).width / 2;
    fill(context, GRID, Math.round(x(frequency)), TOP, 1, base - TOP);
    fill(context, colors.quiet, Math.round(x(frequency)), base, 1, 4);
    label(context, text, Math.min(x(frequency), width - half), base + 13, "center");
  }
  if (!contents || contents.status === "insufficient") {
    const nothing = timeline.last === null ? "Waiting for the first frame" : "No frame then";
    const text = contents ? "Too few blocks to say anything" : nothing;
    label(context, text, LEFT + across / 2, base / 2, "center", colors.ink);
    return;
  }

  clipTo(context, LEFT, TOP, across, base - TOP);
  const floor = Math.min(y(contents.floor_db), base - 1);
  fill(context, "#93a3bb22", LEFT, floor, across, base - floor);
  fill(context, "#93a3bb88", LEFT, Math.round(floor), across, 1);
  const place = { context, x, y, floor, across };
  drawEmissions(place, scene, contents);
  drawTones(place, scene, contents);
  const floorText = `noise floor ${level(contents.floor_db, plan)}`;
  const floorLine = Math.min(floor + 10, base - 8);
  if (!contents.when || across > 420) {
    label(context, floorText, LEFT + 7, floorLine, "left", colors.faint);
  }
  label(context, contents.when ?? "", width - RIGHT - 7, floorLine, "right", colors.ink);
  drawNames(place, [...contents.tones, ...contents.emissions, ...contents.resting]);
  context.restore();
}

function drawEmissions({ context, x, y, floor }, scene, { emissions, resting }) {
  const isChosen = matcher(scene, "emission");
  const draw = ({ track, frequency, low, high, level_db, stop, ignored }, isOn) => {
    const wide = Math.max(x(high) - x(low), NARROWEST_BOX);
    // Zoomed far in, an edge can lie millions of pixels away, which is slow to draw dashed.
    const [left, right] = [-1, 1].map((way) => clamp(x(frequency) + (way * wide) / 2, 0, 1e4));
    const box = [left, y(level_db), right - left, floor - y(level_db)];
    const color = ignored ? IGNORED : EMISSION_SHADES.styles[shade(level_db, scene.levels)];
    context.globalAlpha = isOn ? 0.5 : 0;
    fill(context, color, ...box);
    const chosen = isChosen(track, low, high, scene.timeline.isNow ? Infinity : stop);
    context.globalAlpha = isOn || chosen ? 1 : 0.6;
    outline(context, chosen ? colors.chosen : color, ...box, isOn ? [] : [3, 3]);
    context.globalAlpha = 1;
  };
  for (const emission of resting) draw(emission, false);
  for (const emission of emissions) draw(emission, true);
}

function drawTones({ context, x, y, floor, across }, scene, { tones }) {
  const stem = (tone, color, radius) => {
    const [column, top] = [x(tone.frequency), y(tone.level_db)];
    fill(context, color, column - radius / 4, top, radius / 2, floor - top);
    context.beginPath();
    context.arc(column, top, radius, 0, 2 * Math.PI);
    context.fill();
    if (tone.dc) label(context, "DC", column + 7, top + 12, "left", colors.faint);
  };
  const radius = tones.length > across / 8 ? 2 : 3;
  for (const tone of tones) {
    const color = TONE_SHADES.styles[shade(tone.level_db, scene.levels)];
    stem(tone, tone.ignored ? IGNORED : color, radius);
  }
  const isChosen = matcher(scene, "tone");
  const chosen = scene.timeline.isNow
    ? scene.chosen.tone
    : tones.find(({ track, low, high, stop }) => isChosen(track, low, high, stop));
  if (chosen) stem(chosen, colors.chosen, 4.5);
}

/** Each name once, over its strongest signal, unless it would cover another. */
function drawNames({ context, x, y, across }, signals) {
  const drawn = [];
  const named = signals.filter(({ name, ignored }) => name && !ignored);
  named.sort((a, b) => b.level_db - a.level_db);
  for (const { name, frequency, level_db } of named) {
    if (x(frequency) < LEFT || x(frequency) > LEFT + across) continue;
    const text = name.length > 24 ? `${name.slice(0, 23)}…` : name;
    const half = context.measureText(text).width / 2 + 4;
    const column = clamp(x(frequency), LEFT + half, LEFT + across - half);
    const line = Math.max(y(level_db) - 12, TOP + 7);
    const covers = (other) =>
      Math.abs(other.column - column) < other.half + half && Math.abs(other.line - line) < 13;
    if (drawn.some((other) => other.name === name || covers(other))) continue;
    drawn.push({ name, column, line, half });
    label(context, text, column, line, "center", colors.ink);
  }
}
