// Tracks, nodes, alerts and events.

import { byId, count, decibels, duration, fineHertz, fixed, hertz, moment } from "./text.js";
import { percent, resize, setText } from "./text.js";

const optional = (value, format) => (value === null ? "–" : format(value));

const TRACK_COLUMNS = [
  ["Track", (track) => track.id, count],
  ["Frequency", (track) => track.frequency, hertz],
  ["Level", (track) => track.level_db, decibels],
  ["Peak", (track) => track.peak_db, decibels],
  ["SNR", (track) => track.snr_db, decibels],
  ["Range", (track) => track.high - track.low, fineHertz],
  ["Since", (track) => track.first_time, moment],
  ["Frames", (track) => track.frames, count],
];

export class TrackTable {
  #column = 1;
  #ascending = true;
  #tracks = [];
  #scene;
  #body = byId("tracks").tBodies[0];

  constructor(choose) {
    const heads = resize(byId("tracks").tHead.rows[0], TRACK_COLUMNS.length, "th", ["button"]);
    TRACK_COLUMNS.forEach(([title], column) => {
      setText(heads[column].firstChild, title);
      heads[column].onclick = () => {
        this.#ascending = column !== this.#column || !this.#ascending;
        this.#column = column;
        if (this.#scene) this.show(this.#scene);
      };
    });
    const chooseRow = (event, offset) => {
      const track = this.#tracks[event.target.closest("tr").sectionRowIndex + offset];
      if (!track) return;
      event.preventDefault();
      choose(track.id, track.frequency);
      this.#rowOf(track.id)?.focus();
    };
    this.#body.onclick = (event) => chooseRow(event, 0);
    this.#body.onkeydown = (event) =>
      chooseRow(event, { ArrowUp: -1, ArrowDown: 1, Enter: 0, " ": 0 }[event.key]);
  }

  #rowOf(id) {
    return this.#body.rows[this.#tracks.findIndex((track) => track.id === id)];
  }

  show(scene) {
    this.#scene = scene;
    const hadFocus = this.#body.contains(document.activeElement);
    const key = TRACK_COLUMNS[this.#column][1];
    const sign = this.#ascending ? 1 : -1;
    this.#tracks = [...scene.tracks].sort((a, b) => sign * (key(a) - key(b)));
    [...byId("tracks").tHead.rows[0].cells].forEach((head, column) => {
      const order = this.#ascending ? "ascending" : "descending";
      if (column === this.#column) head.setAttribute("aria-sort", order);
      else head.removeAttribute("aria-sort");
    });
    setText(byId("track-count"), count(this.#tracks.length));

    const rows = resize(this.#body, this.#tracks.length, "tr", TRACK_COLUMNS.map(() => "td"));
    const chosenRow = this.#rowOf(scene.chosen.id);
    // The table is one tab stop; the arrow keys move within it.
    const tabStop = chosenRow ?? rows[0];
    this.#tracks.forEach((track, index) => {
      const row = rows[index];
      TRACK_COLUMNS.forEach(([, value, format], column) => {
        const mark = track.dc && format === hertz ? "DC " : "";
        setText(row.cells[column], mark + format(value(track), scene.plan));
      });
      row.tabIndex = row === tabStop ? 0 : -1;
      row.setAttribute("aria-current", row === chosenRow);
    });
    if (hadFocus) tabStop?.focus({ preventScroll: true });
  }
}

const MAX_NODES = 100;
const tally = (value) => [count(value), value ? "warn" : ""];
const NODE_COLUMNS = {
  Node: (node) => [node.name ?? "–"],
  State: (node) => [node.state, { ok: "good", waiting: "" }[node.state] ?? "bad"],
  Prime: (node) => [String(node.prime)],
  "Last seen": (node) => [optional(node.quiet_seconds, (seconds) => `${duration(seconds)} ago`)],
  Blocks: (node) => [count(node.blocks)],
  Missed: (node) => tally(node.missed),
  Dropped: (node) => tally(node.dropped),
  Late: (node) => tally(node.late),
  Clipped: (node) => [percent(node.clipped), node.clipped ? "warn" : ""],
  Clock: (node) => [optional(node.clock_ppm, (ppm) => `${fixed(ppm, 2)} ppm`)],
  Gain: (node) => [optional(node.gain_db, decibels)],
  Floor: (node) => [optional(node.floor_db, decibels)],
};

export function showNodes(all, faults) {
  const byNeed = (a, b) => (a.state === "ok") - (b.state === "ok");
  const nodes = all.length > MAX_NODES ? [...all].sort(byNeed).slice(0, MAX_NODES) : all;
  setText(byId("node-count"), nodes === all ? "" : `${MAX_NODES} of ${count(all.length)}`);
  const titles = Object.keys(NODE_COLUMNS);
  const heads = resize(byId("nodes").tHead.rows[0], titles.length, "th");
  titles.forEach((title, column) => setText(heads[column], title));
  const rows = resize(byId("nodes").tBodies[0], nodes.length, "tr", titles.map(() => "td"));
  nodes.forEach((node, index) => {
    titles.forEach((title, column) => {
      setText(rows[index].cells[column], ...NODE_COLUMNS[title](node));
    });
  });
  const causes = Object.entries(faults).filter(([, times]) => times > 0);
  const list = causes.map(([cause, times]) => `${count(times)} ${cause.replace("_", " ")}`);
  setText(byId("faults"), list.length ? `Faults, over all arrays: ${list.join(", ")}` : "");
}

export function showAlerts({ plan, alerts, events }) {
  const raised = resize(byId("alerts"), alerts.length, "li", ["strong", "span"]);
  alerts.forEach((alert, index) => {
    setText(raised[index].firstChild, `Alert: ${alert.alert}`);
    setText(raised[index].lastChild, ` · ${alert.message} · since ${moment(alert.time)}`);
  });
  const rules = `${alerts.length} raised. Rules: ${plan.alerts.join(", ")}`;
  setText(byId("rules"), plan.alerts.length ? rules : "The plan has no alert rules.");

  const rows = resize(byId("events"), events.length, "li", ["span", "span", "span"]);
  events.forEach((event, index) => {
    const [when, kind, what] = rows[events.length - 1 - index].children;
    const color = { raised: "bad", cleared: "good", appeared: "good", gone: "warn" }[event.event];
    setText(when, moment(event.time), "quiet");
    setText(kind, event.event, color ?? "");
    if (event.alert) setText(what, `${event.alert}: ${event.message}`);
    else setText(what, `${hertz(event.frequency, plan)}, ${decibels(event.level_db)}`);
  });
}
