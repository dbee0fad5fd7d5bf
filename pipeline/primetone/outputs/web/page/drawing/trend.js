// The chosen signal's level and frequency over a long time.

import { byId, clamp, duration, fixed, hertz, level, moment, percent, placesFor } from "../text.js";
import { roughHertz, setText } from "../text.js";
import { GRID, RIGHT, clipTo, colors, fill, label, prepare, ticks, timeTicks } from "./canvas.js";

const LEFT = 76;
const TOP = 6;
const AXIS = 18;
const SMALLEST_RANGE_DB = 2;

let shown = null;
let pointed = null;
let drawnFor = [];

/** `goTo` is called with the time that the user clicks. */
export function listenToTrend(goTo, redraw) {
  const plots = byId("trend-plots");
  const timeAt = ({ target, offsetX }) => {
    const share = (offsetX - LEFT) / (target.clientWidth - LEFT - RIGHT);
    return shown && share >= 0 && share <= 1 ? shown.from + share * (shown.to - shown.from) : null;
  };
  plots.onclick = (event) => timeAt(event) !== null && goTo(timeAt(event));
  plots.onpointermove = plots.onpointerleave = (event) => {
    pointed = event.type === "pointermove" ? timeAt(event) : null;
    redraw();
  };
}

/** `trend` is null while it is on its way. */
export function showTrend({ plan, chosen, timeline }, trend) {
  // Thousands of points change far less often than frames come.
  const now = [trend, chosen.kind, pointed, timeline.top, colors.quiet, innerWidth];
  if (now.every((part, index) => part === drawnFor[index])) return;
  drawnFor = now;
  shown = trend?.points.length ? trend : null;
  const canvases = [byId("trend-level"), byId("trend-frequency")];
  if (!shown) {
    const nothing = trend ? "Not seen in this time." : "";
    setText(byId("trend-facts"), chosen.kind ? nothing : "Choose a tone or an emission.");
    for (const { context, width, height } of canvases.map(prepare)) {
      fill(context, colors.well, LEFT, TOP, width - LEFT - RIGHT, height - TOP - AXIS);
    }
    return;
  }
  const { points } = shown;
  const point = points.find(({ time, seconds }) => pointed !== null && time + seconds > pointed);
  setText(byId("trend-facts"), point ? describePoint(point, plan) : describe(shown, plan));

  const marks = [[timeline.top, colors.ink], [pointed, colors.faint]];
  const style = { marks, color: chosen.kind === "tone" ? colors.tone : colors.emission };
  drawSeries(canvases[0], ["least_db", "level_db", "peak_db"], {
    ...style,
    title: "Level",
    smallest: SMALLEST_RANGE_DB,
    format: (value, step) => level(value, plan, placesFor(step)),
  });
  // An offset is far shorter than the frequency itself, and is what the eye looks for.
  const power = 10 ** Math.floor(Math.log10(plan.resolution));
  const origin = Math.round(points.at(-1).frequency / power) * power;
  drawSeries(canvases[1], ["low", "frequency", "high"], {
    ...style,
    title: `Frequency, from ${hertz(origin, plan, power)}`,
    smallest: plan.resolution / 5,
    origin,
    format: (value) => (value ? `${value < 0 ? "−" : "+"}${roughHertz(Math.abs(value))}` : "0"),
  });
}

function describePoint({ time, seconds, level_db, frequency, sightings }, plan) {
  const mean = sightings > 1 ? `, mean of ${duration(seconds)}` : "";
  return `${moment(time)}${mean}: ${level(level_db, plan)} at ${hertz(frequency, plan)}`;
}

/** The first and last tenth are compared, so that one odd frame is no trend. */
function describe({ points, present }, plan) {
  const tenth = Math.ceil(points.length / 10);
  const mean = (some) => some.reduce((sum, point) => sum + point.level_db, 0) / some.length;
  const [before, now] = [mean(points.slice(0, tenth)), mean(points.slice(-tenth))];
  const change = `${now - before >= 0.05 ? "+" : ""}${fixed(now - before, 1)} dB`;
  const span = duration(points.at(-1).time + points.at(-1).seconds - points[0].time);
  return `${change} over ${span}, from ${level(before, plan)} to ${level(now, plan)}. ` +
    `On the air for ${percent(present)} of the time watched.`;
}

function drawSeries(canvas, [least, mean, most], options) {
  const { title, smallest, format, marks, color, origin = 0 } = options;
  const { context, width, height } = prepare(canvas);
  const { from, to, points } = shown;
  const [across, base] = [width - LEFT - RIGHT, height - AXIS];
  let low = Math.min(...points.map((point) => point[least]));
  let high = Math.max(...points.map((point) => point[most]));
  const margin = Math.max(0.1 * (high - low), (smallest - (high - low)) / 2);
  [low, high] = [low - margin, high + 2 * margin];
  const x = (time) => LEFT + (across * (time - from)) / (to - from);
  const y = (value) => base - ((base - TOP) * (value - low)) / (high - low);

  fill(context, colors.well, LEFT, TOP, across, base - TOP);
  const { step, values } = ticks(low - origin, high - origin, base / 22);
  for (const value of values) {
    fill(context, GRID, LEFT, Math.round(y(origin + value)), across, 1);
    label(context, format(value, step), LEFT - 6, y(origin + value), "right");
  }
  for (const [time, text] of timeTicks(from, to, across / 62)) {
    const half = context.measureText(text).width / 2;
    fill(context, GRID, Math.round(x(time)), TOP, 1, base - TOP);
    label(context, text, Math.min(x(time), width - half), base + 10, "center");
  }

  clipTo(context, LEFT, TOP, across, base - TOP);
  context.beginPath();
  context.globalAlpha = 0.3;
  let end = -Infinity;
  for (const point of points) {
    const [left, right] = [x(point.time), x(point.time + point.seconds)].map(Math.round);
    const wide = Math.max(right - left, 1);
    fill(context, color, left, y(point[most]), wide, y(point[least]) - y(point[most]));
    // The line breaks where the signal was away.
    const column = x(point.time + point.seconds / 2);
    if (point.time - end > point.seconds / 2) context.moveTo(left, y(point[mean]));
    context.lineTo(column, y(point[mean]));
    end = point.time + point.seconds;
  }
  Object.assign(context, { globalAlpha: 1, strokeStyle: color, lineWidth: 2 });
  context.lineCap = context.lineJoin = "round";
  context.stroke();
  for (const [time, shade] of marks) {
    if (typeof time !== "number" || time < from || time > to) continue;
    fill(context, shade, clamp(Math.round(x(time)), LEFT, LEFT + across - 1), TOP, 1, base - TOP);
  }
  label(context, title, LEFT + 7, TOP + 10, "left", colors.faint);
  context.restore();
}
