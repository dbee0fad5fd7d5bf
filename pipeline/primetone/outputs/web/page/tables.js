// The tables of tracks and of nodes.

import { byId, count, decibels, duration, fineHertz, fixed, hertz, level, middle } from "./text.js";
import { moment, percent, resize, roughHertz, setText } from "./text.js";

const optional = (value, format) => (value === null ? "–" : format(value));

/** A column is a title, what it sorts by, and its text. */
const column = (title, key, format) =>
  [title, (track) => track[key], (track, plan) => format(track[key], plan)];
const ID = column("Track", "id", count);
const NAME = ["Name", (track) => track.name ?? "", (track) => track.name ?? ""];
const LEVELS = [column("Level", "level_db", level), column("Peak", "peak_db", level)];
const when = (time) => moment(time);
const COLUMNS = {
  tone: [
    ID,
    ["Frequency", (t) => t.frequency, (t, plan) => (t.dc ? "DC " : "") + hertz(t.frequency, plan)],
    ...LEVELS,
    column("SNR", "snr_db", decibels),
    ["Range", (t) => t.high - t.low, (t, plan) => fineHertz(t.high - t.low, plan)],
    column("Since", "first_time", when),
    column("Frames", "frames", count),
  ],
  emission: [
    ID,
    ["Frequency", (track) => track.frequency, middle],
    column("Bandwidth", "bandwidth", roughHertz),
    ...LEVELS,
    column("Bursts", "bursts", count),
    column("On air", "on_air", duration),
    column("Since", "first_time", when),
    column("Last", "last_time", when),
  ],
};

export class TrackTable {
  #sortedBy = "Frequency";
  #ascending = true;
  #tracks = [];
  #scene;
  #kind;
  #table;
  #body;

  constructor(kind, table, choose) {
    [this.#kind, this.#table, this.#body] = [kind, table, table.tBodies[0]];
    table.tHead.onclick = (event) => {
      const title = event.target.closest("th")?.textContent;
      if (!title) return;
      this.#ascending = title !== this.#sortedBy || !this.#ascending;
      this.#sortedBy = title;
      this.show(this.#scene);
    };
    const chooseRow = (event, offset) => {
      const track = this.#tracks[event.target.closest("tr").sectionRowIndex + offset];
      if (!track) return;
      event.preventDefault();
      choose(kind, track);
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
    const columns = [...COLUMNS[this.#kind]];
    if (scene.plan.names.length) columns.splice(1, 0, NAME);
    const [, key] = columns.find(([title]) => title === this.#sortedBy) ?? ID;
    const sign = this.#ascending ? 1 : -1;
    const tracks = this.#kind === "tone" ? scene.tracks : scene.emission_tracks;
    this.#tracks = [...tracks].sort((a, b) => sign * ((key(a) > key(b)) - (key(a) < key(b))));
    const heads = resize(this.#table.tHead.rows[0], columns.length, "th", ["button"]);
    columns.forEach(([title], index) => {
      setText(heads[index].firstChild, title);
      const order = this.#ascending ? "ascending" : "descending";
      if (title === this.#sortedBy) heads[index].setAttribute("aria-sort", order);
      else heads[index].removeAttribute("aria-sort");
    });
    setText(this.#table.closest("section").querySelector("h2 span"), count(tracks.length));

    const rows = resize(this.#body, tracks.length, "tr");
    const chosenRow = scene.chosen.kind === this.#kind ? this.#rowOf(scene.chosen.id) : undefined;
    // The table is one tab stop; the arrow keys move within it.
    const tabStop = chosenRow ?? rows[0];
    this.#tracks.forEach((track, index) => {
      const row = rows[index];
      const cells = resize(row, columns.length, "td");
      columns.forEach(([, , text], place) => setText(cells[place], text(track, scene.plan)));
      row.tabIndex = row === tabStop ? 0 : -1;
      row.setAttribute("aria-current", row === chosenRow);
    });
    if (hadFocus) tabStop?.focus({ preventScroll: true });
  }
}

const MAX_NODES = 100;
const seconds = (value) =>
  value < 1000 ? `${fixed(value, value < 10 ? 1 : 0)} s` : duration(value);

/** A line on the nodes whose dates are wrong, since their blocks join no frame. */
export function misdatedNodes(nodes) {
  const wrong = nodes.filter(({ state }) => state === "ahead" || state === "behind");
  const line = (node) => `Node ${node.name ?? node.prime} is ${state(node)}.`;
  const lines = wrong.slice(0, 3).map(line);
  if (wrong.length > 3) lines.push(`${wrong.length - 3} more have a wrong date.`);
  return wrong.length ? `${lines.join(" ")} Check the date there.` : null;
}

const tally = (value) => [count(value), value ? "warn" : ""];
const state = ({ state, date_offset: offset }) =>
  offset && ["ahead", "behind"].includes(state) ? `${seconds(Math.abs(offset))} ${state}` : state;
const NODE_COLUMNS = {
  Node: (node) => [node.name ?? "–"],
  State: (node) => [state(node), { ok: "good", waiting: "" }[node.state] ?? "bad"],
  Prime: (node) => [String(node.prime)],
  "Last seen": (node) => [optional(node.quiet_seconds, (quiet) => `${seconds(quiet)} ago`)],
  Blocks: (node) => [count(node.blocks)],
  Missed: (node) => tally(node.missed),
  Dropped: (node) => tally(node.dropped),
  Late: (node) => tally(node.late),
  Clipped: (node) => [percent(node.clipped), node.clipped ? "warn" : ""],
  Clock: (node) => [optional(node.clock_ppm, (ppm) => `${fixed(ppm, 2)} ppm`)],
  Gain: (node) => [optional(node.gain_db, decibels)],
  Floor: (node, plan) => [optional(node.floor_db, (db) => level(db + plan.level_offset_db, plan))],
};

export function showNodes({ nodes: all, plan }, faults) {
  const byNeed = (a, b) => (a.state === "ok") - (b.state === "ok");
  const nodes = all.length > MAX_NODES ? [...all].sort(byNeed).slice(0, MAX_NODES) : all;
  setText(byId("node-count"), nodes === all ? "" : `${MAX_NODES} of ${count(all.length)}`);
  const titles = Object.keys(NODE_COLUMNS);
  const heads = resize(byId("nodes").tHead.rows[0], titles.length, "th");
  titles.forEach((title, column) => setText(heads[column], title));
  const rows = resize(byId("nodes").tBodies[0], nodes.length, "tr", titles.map(() => "td"));
  nodes.forEach((node, index) => {
    titles.forEach((title, column) => {
      setText(rows[index].cells[column], ...NODE_COLUMNS[title](node, plan));
    });
  });
  const causes = Object.entries(faults).filter(([, times]) => times > 0);
  const list = causes.map(([cause, times]) => `${count(times)} ${cause.replace("_", " ")}`);
  setText(byId("faults"), list.length ? `Faults, over all arrays: ${list.join(", ")}` : "");
}
