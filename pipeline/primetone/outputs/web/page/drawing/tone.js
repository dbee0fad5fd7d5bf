// The chosen tone in each node's aliased spectrum: the whole of it, and a close-up.

import { colors, fill, prepare } from "./canvas.js";
import { byId, clamp, count, fixed, hertz, level, moment, resize, setText } from "../text.js";

const CLOSE_WIDTH = 84;
const VISIBLE_DB = 8;

export function showTone({ plan, report, chosen, levels }, spectra) {
  const nodes = spectra?.nodes ?? [];
  const { tone } = chosen;
  const hasChoice = chosen.frequency !== undefined;
  setText(byId("chosen"), hasChoice ? hertz(chosen.frequency, plan) : "No tone yet");
  let facts = hasChoice ? "Not found in the last frame" : "";
  if (chosen.mark) {
    facts = `${level(chosen.mark.level_db, plan)} at ${moment(chosen.mark.start)} · ${facts}`;
  }
  if (tone) {
    facts = `${level(tone.level_db, plan)} · ${fixed(tone.snr_db, 0)} dB over the noise · `;
    facts += `${tone.votes} of ${report.expected} nodes vote for it`;
    if (tone.ignored) facts += " · The plan ignores it";
    if (tone.dc) facts += " · DC, so perhaps an ADC's offset";
  }
  setText(byId("chosen-facts"), facts);
  setText(byId("reason"), nodes.length ? reason(plan, spectra) : "");

  const rows = resize(byId("residues"), nodes.length, "li", ["span", "span", "canvas"]);
  nodes.forEach((node, index) => {
    const [where, finding] = rows[index].children;
    setText(where, `mod ${node.prime} → bin ${fixed(node.bin, 1)}`);
    setText(finding, ...verdict(node, plan));
    rows[index].lastChild.hidden = false;
  });
  nodes.forEach((node, index) => drawSpectrum(rows[index].lastChild, node, levels));
}

function reason(plan, { bin, frame }) {
  const mirrored = plan.samples === "real" ? " (or its mirror image)" : "";
  const number = count(Number(bin.toFixed(1))).replace("-", "−");
  return `A slow node folds the whole band into a few bins. A tone at bin ${number} must show ` +
    `at that number modulo each node's prime${mirrored}. Here is frame ${frame}:`;
}

function verdict(node, plan) {
  if (node.set_aside) return [`set aside: ${node.set_aside}`, "bad"];
  if (!node.levels_db) return node.floor_db === null ? ["no block", "bad"] : ["not kept", "quiet"];
  if (node.collides) return ["shared with another tone", "warn"];
  if (node.floor_db !== null && node.level_db < node.floor_db + VISIBLE_DB) {
    return ["nothing above the noise", "quiet"];
  }
  return [`peak of ${level(node.level_db, plan)}`, "good"];
}

function drawSpectrum(canvas, node, { low, high }) {
  const { context, width, height } = prepare(canvas);
  const across = width - CLOSE_WIDTH - 6;
  fill(context, colors.well, 0, 0, across, height);
  fill(context, colors.well, width - CLOSE_WIDTH, 0, CLOSE_WIDTH, height);
  if (!node.levels_db) return;
  const tall = (level) => height * clamp((level - low) / (high - low), 0, 1);
  const bar = (color, x, thick, level) =>
    fill(context, color, x, height - tall(level), thick, tall(level));

  const step = across / node.levels_db.length;
  node.levels_db.forEach((level, index) => bar("#41638f", index * step, step + 0.3, level));
  const x = (across * (node.bin + 0.5)) / node.bins;
  fill(context, "#ffc85726", x - 4, 0, 8, height);
  bar(colors.chosen, x - 1, 2, node.level_db);

  const thick = CLOSE_WIDTH / node.close_db.length;
  node.close_db.forEach((level, index) => {
    const isTone = Math.abs(index - (node.close_db.length - 1) / 2) <= 3;
    bar(isTone ? colors.chosen : "#41638f", width - CLOSE_WIDTH + index * thick, thick - 1, level);
  });
}
