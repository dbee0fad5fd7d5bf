// The chosen emission: its rebuilt waveform's spectrogram, and the same box in each node's block.

import { address } from "../api.js";
import { usualBurst } from "../choice.js";
import { byId, clamp, count, duration, fixed, level, middle, moment, plural } from "../text.js";
import { placesFor, resize, roughHertz, setText } from "../text.js";
import { HEAT, LEFT, colors, fill, label, paint, prepare, ticks } from "./canvas.js";

const AXIS = 16;
const RANGE_DB = 35;

/** `answer` is null while it is on its way. */
export function showEmission({ plan, chosen, track, timeline }, answer) {
  const held = answer?.held ? answer : null;
  const emission = held ?? chosen.mark ?? (track && usualBurst(track));
  setText(byId("chosen"), middle(held ?? chosen, plan));
  setText(byId("chosen-facts"), emission ? facts(emission, plan) : "");
  setText(byId("reason"), answer ? reason(answer, chosen, timeline) : "");
  byId("spectrogram").hidden = byId("save").hidden = !held;
  const nodes = held?.nodes ?? [];
  const rows = resize(byId("residues"), nodes.length, "li", ["span", "span", "canvas"]);
  if (!held) return;
  byId("save").href = address("emission.sigmf", { array: plan.name, number: held.number });

  const peak = Math.max(...held.levels_db.map((row) => Math.max(...row)));
  drawWaveform(byId("spectrogram"), held, peak);
  nodes.forEach((node, index) => {
    const [where, finding, canvas] = rows[index].children;
    setText(where, `mod ${node.prime} → bin ${fixed(node.bin, 0)}`);
    setText(finding, ...verdict(node));
    canvas.hidden = !node.levels_db;
  });
  nodes.forEach((node, index) => {
    if (!node.levels_db) return;
    const { context, width, height } = prepare(rows[index].lastChild);
    drawLevels(context, node.levels_db, peak, LEFT, 0, width - LEFT, height);
  });
}

function facts({ low, high, start, stop, level_db, snr_db, votes, expected, sightings }, plan) {
  const parts = [`${roughHertz(high - low)} wide`];
  if (sightings > 1) parts.push(`seen ${count(sightings)} times from ${moment(start)}`);
  else if (start !== undefined) parts.push(`${duration(stop - start)} at ${moment(start)}`);
  parts.push(level(level_db, plan));
  if (snr_db !== undefined) parts.push(`${fixed(snr_db, 0)} dB over the noise`);
  if (expected) parts.push(`${votes} of ${expected} nodes vote for it`);
  return parts.join(" · ");
}

function reason({ held, nodes, frames }, { frequency, mark }, { kept }) {
  if (!held) {
    const command = ["primetone tune JOURNAL --frequency", Math.round(frequency), "--rate RATE"];
    if (mark) command.push("--from", Math.floor(mark.start), "--to", Math.ceil(mark.stop));
    const remedy = ` While the journal has its blocks, this rebuilds it: ${command.join(" ")}`;
    return `Its waveform is no longer in memory.${kept?.stored ? `${remedy} -o FILE` : ""}`;
  }
  const part = frames > 1 ? `One of its ${plural(frames, "frame")}` : "The waveform";
  const copies = nodes.some((node) => node.levels_db)
    ? "Every node must show the same shape at the place that it folds to."
    : "The nodes' own samples of it are not kept.";
  return `${part}, rebuilt from all nodes. ${copies}`;
}

function verdict({ set_aside, voted, coherence, delay }) {
  if (set_aside) return [`set aside: ${set_aside}`, "bad"];
  if (coherence === null) return ["no block", "bad"];
  const isShort = Math.abs(delay) < 1e-3;
  const late = isShort ? `${fixed(1e6 * delay, 0)} µs` : `${fixed(1e3 * delay, 1)} ms`;
  const match = `${fixed(100 * coherence, 0)}% match, delay ${late}`;
  return voted ? [match, "good"] : [`no vote: ${match}`, "warn"];
}

function drawLevels(context, levels, peak, ...box) {
  const shades = levels.flatMap((_, index) => levels.at(-1 - index))
    .map((value) => clamp(Math.round(255 * (1 + (value - peak) / RANGE_DB)), 0, 255));
  fill(context, colors.well, ...box);
  paint(context, shades, levels[0].length, HEAT, ...box);
}

function drawWaveform(canvas, { box, levels_db, frequency, start }, peak) {
  const { context, width, height } = prepare(canvas);
  const [across, base] = [width - LEFT, height - AXIS];
  drawLevels(context, levels_db, peak, LEFT, 0, across, base);
  for (const offset of ticks(box.low - frequency, box.high - frequency, base / 24).values) {
    const line = (base * (box.high - frequency - offset)) / (box.high - box.low);
    const text = offset ? `${offset < 0 ? "−" : "+"}${roughHertz(Math.abs(offset))}` : "0";
    label(context, text, LEFT - 4, clamp(line, 6, base - 4), "right");
  }
  const { step, values } = ticks(box.start - start, box.stop - start, across / 55);
  const [scale, unit] = step < 0.1 ? [1000, "ms"] : [1, "s"];
  for (const time of values) {
    const column = LEFT + (across * (start + time - box.start)) / (box.stop - box.start);
    const text = `${fixed(scale * time, placesFor(scale * step))} ${unit}`;
    fill(context, colors.quiet, Math.round(column), base, 1, 3);
    const half = context.measureText(text).width / 2;
    label(context, text, Math.min(column, width - half), base + 10, "center");
  }
}
