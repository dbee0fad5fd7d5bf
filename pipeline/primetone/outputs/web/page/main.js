// Asks for the latest state, one round at a time: a slow browser just asks less often.

import { address, get } from "./api.js";
import { choiceAt, choiceBeside, followChoice, fromTrack, steadyTones, trackOf } from "./choice.js";
import { Details } from "./details.js";
import { bandContents, drawBand, levelRange } from "./drawing/band.js";
import { readColors } from "./drawing/canvas.js";
import { listenToTrend } from "./drawing/trend.js";
import { drawWaterfall } from "./drawing/waterfall.js";
import { AlertLog, showEvents } from "./lists.js";
import { TrackTable, misdatedNodes, showNodes } from "./tables.js";
import { byId, count, duration, hertz, moment, percent, roughHertz } from "./text.js";
import { resize, setText } from "./text.js";
import { Timeline } from "./timeline.js";
import { listenToTravel, showTravel } from "./travel.js";
import { View, listenForZoom } from "./zoom.js";

const POLL_MS = 200;
const RETRY_MS = 1000;
const TABLE_MS = 500;
const STATUS = {
  ok: ["frame ok", "quiet good"],
  degraded: ["degraded: blocks lacking", "quiet warn"],
  crowded: ["crowded: may be more", "quiet warn"],
  insufficient: ["insufficient blocks", "quiet bad"],
};

const scene = {};
const chooseTrack = (kind, track) => choose(fromTrack(kind, track));
const tables = [
  new TrackTable("tone", byId("tracks"), chooseTrack),
  new TrackTable("emission", byId("emissions"), chooseTrack),
];
let wanted = new URLSearchParams(location.hash.slice(1)).get("array");
let paused = false;
let tablesDue = 0;
let drawing = false;

const width = (plan) => plan.band[1] - plan.band[0];

function startScene(plan, instance, cursor) {
  const before = { ...scene };
  Object.assign(scene, { instance, plan, chosen: {}, levels: { low: -100, high: 0 } });
  scene.frequencies = new View(...plan.band, Math.min(plan.resolution * 4, width(plan)));
  scene.timeline = new Timeline(plan, cursor, viewChanged);
  scene.details = new Details(() => scene.details.show(scene));
  scene.alertLog = new AlertLog(plan, showAlert);
  // A restart of the aggregator leaves the user looking at the same thing.
  if (JSON.stringify(before.plan) === JSON.stringify(plan)) {
    scene.frequencies = before.frequencies;
    scene.timeline.wanted = before.timeline.wanted;
    if (before.chosen.byUser) scene.chosen = { ...before.chosen, id: null };
  }
  byId("download").href = address("tracks.csv", { array: plan.name });
  byId("download-emissions").href = address("emissions.csv", { array: plan.name });
  byId("emission-list").hidden = !plan.emissions;
  tablesDue = 0;
}

function choose(choice) {
  if (!choice) return;
  scene.chosen = { ...choice, byUser: true, at: performance.now() };
  followChoice(scene);
  scene.frequencies.reveal(choice.frequency);
  for (const table of tables) table.show(scene);
  viewChanged();
}

function goTo(time, run) {
  scene.timeline.goTo(time, run);
  viewChanged();
}

function showAlert({ run, frame_time: time }) {
  goTo(time, run);
  byId("charts").scrollIntoView({ block: "nearest" });
}

function fetchDetails() {
  if (!scene.plan) return;
  scene.track = trackOf(scene, scene.chosen);
  scene.timeline.fetch();
  scene.details.fetch(scene);
  scene.alertLog.fetch();
}

function viewChanged() {
  fetchDetails();
  redraw();
}

function redraw() {
  if (drawing || !scene.plan) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    const { low, high, span } = scene.frequencies;
    const edges = [low, high].map((edge) => hertz(edge, scene.plan, span / 100));
    setText(byId("range"), `${edges.join(" to ")}.`);
    const { timeline } = scene;
    const rows = timeline.rows();
    scene.track = trackOf(scene, scene.chosen);
    scene.topRow = rows.findLast((row) => row.time + 1.5 * row.seconds > timeline.upper);
    const contents = bandContents(scene);
    scene.levels = levelRange(contents, scene.levels);
    byId("plots").setAttribute("aria-busy", timeline.past.isBehind);
    showTravel(timeline);
    scene.details.show(scene);
    drawBand(byId("band"), scene, contents);
    drawWaterfall(byId("waterfall"), scene, rows);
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
  const found = report ? [steadyTones(scene), ...(plan.emissions ? [report.emissions] : [])] : [];
  setText(byId("found"), plan.emissions ? "Tones + emissions" : "Tones");
  setText(byId("tone-count"), found.map((list) => count(list.length)).join(" + ") || "–");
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
  const notes = [overview.problem ?? scene.report?.note, misdatedNodes(scene.nodes)];
  const note = notes.filter(Boolean).join(" · ") || null;
  if (overview.finished) showLink("finished", "quiet", note, false);
  else if (age === null) showLink("waiting", "warn", note, false);
  else if (!stale) showLink(overview.live ? "live" : "replay", "good", note, false);
  else showLink("stale", "bad", `Stale: no new frame for ${duration(age)}. ${note ?? ""}`, true);
}

async function poll() {
  const overview = await get("arrays");
  if (!overview.arrays.some(({ name }) => name === wanted)) wanted = overview.arrays[0].name;
  const array = wanted;
  const { cursor, ...state } = await get("state", { array });
  const isNew = scene.plan?.name !== array || scene.instance !== overview.instance;
  const after = isNew ? cursor : scene.timeline.cursor;
  const history = await get("history", { array, after });
  if (paused || array !== wanted) return;
  if (isNew) startScene(state.plan, overview.instance, after);
  Object.assign(scene, state);
  scene.timeline.extend(history, state.report);
  followChoice(scene);
  showArrays(overview.arrays);
  showFigures(scene);
  showFreshness(overview);
  if (performance.now() >= tablesDue) {
    tablesDue = performance.now() + TABLE_MS;
    for (const table of tables) table.show(scene);
    showNodes(scene, overview.faults);
    showEvents(scene);
  }
  if (isNew || history.frames.length) redraw();
}

async function keepPolling() {
  let delay = document.hidden ? RETRY_MS : POLL_MS;
  try {
    if (!paused) await poll().then(fetchDetails);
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
  redraw: viewChanged,
  pick: (place) => choose(choiceAt(scene, place)),
  step: (way) => choose(choiceBeside(scene, way)),
});
listenToTravel(scene, viewChanged);
listenToTrend(goTo, () => scene.details?.show(scene));
matchMedia("(prefers-color-scheme: light)").onchange = () => {
  readColors();
  redraw();
};
new ResizeObserver(redraw).observe(byId("plots"));
keepPolling();
