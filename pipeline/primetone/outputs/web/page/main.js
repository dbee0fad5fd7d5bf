// Asks for the latest state, one round at a time: a slow browser just asks less often.

import { drawBand, drawWaterfall, levelRange } from "./charts.js";
import { showEvidence } from "./evidence.js";
import { TrackTable, showAlerts, showNodes } from "./tables.js";
import { byId, count, duration, hertz, moment, percent, roughHertz } from "./text.js";
import { resize, setText } from "./text.js";
import { View, listenForZoom } from "./zoom.js";

const POLL_MS = 200;
const RETRY_MS = 1000;
const TIMEOUT_MS = 5000;
const TABLE_MS = 500;
const MAX_DOTS = 300_000;
const MIN_ROWS = 30;
const MAX_GAP_ROWS = 20;
const STATUS = {
  ok: ["frame ok", "quiet good"],
  degraded: ["degraded: blocks lacking", "quiet warn"],
  crowded: ["crowded: may be more", "quiet warn"],
  insufficient: ["insufficient blocks", "quiet bad"],
};

const scene = {};
const trackTable = new TrackTable(choose);
let wanted = new URLSearchParams(location.hash.slice(1)).get("array");
let paused = false;
let tablesDue = 0;
let drawing = false;

async function get(route, query = {}) {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const response = await fetch(`api/${route}?${new URLSearchParams(query)}`, { signal });
  if (response.status === 401) location.reload();
  if (!response.ok) throw new Error(`${route}: ${response.status}`);
  return response.json();
}

function startScene(plan, instance) {
  const frequencies = new View(...plan.band, Math.min(plan.resolution * 4, width(plan)));
  const ages = new View(0, MIN_ROWS, 8);
  Object.assign(scene, { instance, plan, frequencies, ages, history: [], dots: 0, cursor: 0 });
  Object.assign(scene, { chosen: {}, spectra: null, levels: { low: -100, high: 0 } });
  byId("download").href = `api/tracks.csv?${new URLSearchParams({ array: plan.name })}`;
  tablesDue = 0;
}

const width = (plan) => plan.band[1] - plan.band[0];
const weight = (frame) => frame.frequencies.length + 20;

function extendHistory({ frames, cursor }) {
  const { history, ages } = scene;
  for (const frame of frames) {
    const last = history.at(-1) ?? { row: 0, frame: frame.frame };
    const rows = Math.min(Math.max(frame.frame - last.frame, 1), MAX_GAP_ROWS);
    history.push({ ...frame, row: last.row + rows });
    scene.dots += weight(frame);
    // A view scrolled into the past stays on the frames it shows.
    if (ages.low > 0) ages.low += rows;
  }
  while (scene.dots > MAX_DOTS) scene.dots -= weight(history.shift());
  scene.cursor = cursor;
  if (history.length) ages.extendTo(Math.max(history.at(-1).row - history[0].row + 1, MIN_ROWS));
}

/** Find the chosen track's tone. Until the user chooses, follow a strong one. */
function followChoice() {
  const { chosen, report, tone_tracks: ids } = scene;
  const tones = report?.tones ?? [];
  let index = chosen.id ? ids.indexOf(chosen.id) : -1;
  if (index < 0 && chosen.byUser) {
    const isNear = (tone) => Math.abs(tone.frequency - chosen.frequency) < scene.plan.resolution;
    index = tones.findIndex(isNear);
  } else if (index < 0 && !scene.tracks.some((track) => track.id === chosen.id)) {
    index = Math.max(tones.findIndex((tone) => !tone.dc), 0);
  }
  chosen.tone = tones[index];
  if (chosen.tone) [chosen.id, chosen.frequency] = [ids[index] || null, chosen.tone.frequency];
}

async function fetchSpectra() {
  const { chosen, plan } = scene;
  if (chosen.frequency === undefined) return;
  const query = { array: plan.name, frequency: chosen.frequency, track: chosen.id ?? 0 };
  const spectra = await get("spectra", query);
  if (chosen === scene.chosen) scene.spectra = spectra;
}

function choose(id, frequency) {
  scene.chosen = { id, frequency, byUser: true };
  followChoice();
  scene.frequencies.reveal(frequency);
  trackTable.show(scene);
  fetchSpectra().catch(() => (scene.spectra = null)).finally(redraw);
}

function chooseNearest(frequency, allowed = () => true) {
  const distance = ({ tone }) => Math.abs(tone.frequency - frequency);
  const [best] = (scene.report?.tones ?? [])
    .map((tone, index) => ({ tone, id: scene.tone_tracks[index] }))
    .filter(({ tone }) => allowed(tone))
    .sort((a, b) => distance(a) - distance(b));
  if (best) choose(best.id || null, best.tone.frequency);
}

function redraw() {
  if (drawing || !scene.plan) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    const { low, high, span } = scene.frequencies;
    const edges = [low, high].map((edge) => hertz(edge, scene.plan, span / 100));
    setText(byId("range"), `${edges.join(" to ")}.`);
    showEvidence(scene);
    drawBand(byId("band"), scene);
    drawWaterfall(byId("waterfall"), scene);
  });
}

function showFigures({ plan, report }) {
  const bins = Math.round(width(plan) / plan.resolution);
  const taken = plan.primes.reduce((sum, prime) => sum + prime);
  const nyquist = plan.nyquist_samples;
  setText(byId("width"), roughHertz(width(plan)));
  setText(byId("bins"), `${count(bins)} bins of ${roughHertz(plan.resolution)}`);
  setText(byId("share"), percent(taken / nyquist));
  setText(byId("samples"), `${count(taken)} of ${count(nyquist)}`);
  setText(byId("frame"), report ? `frame ${report.frame} · ${moment(report.time)}` : "");
  setText(byId("tone-count"), report ? count(report.tones.length) : "–");
  setText(byId("status"), ...(STATUS[report?.status] ?? ["no frame yet", "quiet"]));
  setText(byId("blocks"), report ? `${report.blocks} of ${report.expected}` : "–");
  const explained = report && `${Math.floor(1000 * report.explained) / 10}% explained`;
  setText(byId("explained"), explained ?? "");
}

function showArrays(arrays) {
  const options = resize(byId("array"), arrays.length, "option");
  arrays.forEach(({ name, alerts, stale }, index) => {
    if (options[index].getAttribute("value") !== name) options[index].value = name;
    const mark = arrays.length > 1 && ((alerts && " (alert)") || (stale && " (stale)"));
    setText(options[index], name + (mark || ""));
  });
  if (byId("array").value !== wanted) byId("array").value = wanted;
}

function showLink(word, color, banner, isStale) {
  setText(byId("link"), word, `pill ${color}`);
  setText(byId("banner"), banner ?? "");
  byId("banner").hidden = !banner;
  document.body.classList.toggle("stale", isStale);
  const mark = word !== "live" ? `(${word}) ` : scene.alerts?.length ? "(alert) " : "";
  document.title = `${mark}${wanted ?? ""} · primetone`;
}

function showFreshness(overview) {
  const { age, stale } = overview.arrays.find(({ name }) => name === wanted);
  const note = overview.problem ?? scene.report?.note;
  if (overview.finished) showLink("finished", "quiet", note, false);
  else if (age === null) showLink("waiting", "warn", note, false);
  else if (!stale) showLink(overview.live ? "live" : "replay", "good", note, false);
  else showLink("stale", "bad", `Stale: no new frame for ${duration(age)}. ${note ?? ""}`, true);
}

async function poll() {
  const overview = await get("arrays");
  if (!overview.arrays.some(({ name }) => name === wanted)) wanted = overview.arrays[0].name;
  const array = wanted;
  const state = await get("state", { array });
  const isNew = scene.plan?.name !== array || scene.instance !== overview.instance;
  const history = await get("history", { array, after: isNew ? 0 : scene.cursor });
  if (paused || array !== wanted) return;
  if (isNew) startScene(state.plan, overview.instance);
  Object.assign(scene, state, { levels: levelRange(state.report, scene.levels) });
  extendHistory(history);
  followChoice();
  showArrays(overview.arrays);
  showFigures(scene);
  showFreshness(overview);
  if (performance.now() >= tablesDue) {
    tablesDue = performance.now() + TABLE_MS;
    trackTable.show(scene);
    showNodes(state.nodes, overview.faults);
    showAlerts(scene);
  }
  if (!isNew && !history.frames.length && scene.spectra) return;
  await fetchSpectra();
  redraw();
}

async function keepPolling() {
  let delay = document.hidden ? RETRY_MS : POLL_MS;
  try {
    if (!paused) await poll();
  } catch (error) {
    console.warn(error);
    const banner = "No connection to the aggregator, so what you see is stale. Trying again.";
    showLink("disconnected", "bad", banner, true);
    delay = RETRY_MS;
  }
  setTimeout(keepPolling, delay);
}

function setPaused(value) {
  paused = value;
  byId("pause").setAttribute("aria-pressed", paused);
  if (paused) showLink("paused", "warn", null, false);
}

byId("pause").onclick = () => setPaused(!paused);
byId("array").onchange = (event) => {
  wanted = event.target.value;
  location.replace(`#${new URLSearchParams({ array: wanted })}`);
  setPaused(false);
};
listenForZoom(scene, {
  redraw,
  pick: chooseNearest,
  step(way) {
    const from = scene.chosen.frequency;
    chooseNearest(from, (tone) => Math.sign(tone.frequency - from) === way);
  },
});
new ResizeObserver(redraw).observe(byId("plots"));
keepPolling();
