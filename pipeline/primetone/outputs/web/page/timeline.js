// Which times are in view, and the rows that fill them: frames as they come, and stored history.

import { Feed } from "./api.js";
import { clamp } from "./text.js";

const MAX_DOTS = 300_000;
const FEWEST_FRAMES = 8;
const FIRST_FRAMES = 30;
const USUAL_FRAMES = 600;
const REFRESH_SECONDS = 2;
const ROWS_SECONDS = [10, 60];

const weight = (frame) => frame.frequencies.length + 4 * frame.emissions.length + 20;

export class Timeline {
  /** The time at the top of the view, or null to follow the newest frame. */
  top = null;
  /** The span that the user asked for, or null for the usual one. */
  wanted = null;
  run = null;
  #liveRun = null;
  #pinned = false;
  #live = [];
  #dots = 0;
  #newest = null;

  constructor(plan, cursor, arrived) {
    Object.assign(this, { plan, cursor, frame: plan.frame_seconds });
    this.past = new Feed("past", arrived);
  }

  /** What the aggregator keeps of this run. */
  get kept() {
    return this.past.answer?.run === this.run ? this.past.answer : null;
  }

  get last() {
    return (this.run === this.#liveRun ? this.#newest : null) ?? this.kept?.last ?? null;
  }

  get first() {
    return Math.min(this.kept?.first ?? Infinity, this.#firstLive ?? this.last);
  }

  get #whole() {
    return Math.max(this.last - this.first, FIRST_FRAMES * this.frame);
  }

  get span() {
    return Math.min(this.wanted ?? USUAL_FRAMES * this.frame, this.#whole);
  }

  get upper() {
    return this.top ?? this.last;
  }

  /** Whether the view ends at the frame that the report and the tables show. */
  get isNow() {
    return this.top === null && this.run === this.#liveRun && this.#newest !== null;
  }

  pan(share) {
    if (share) this.#moveTo(this.upper - share * this.span);
  }

  zoom(factor) {
    const span = Math.max(this.span / factor, FEWEST_FRAMES * this.frame);
    this.setSpan(span >= this.#whole ? Infinity : span);
  }

  setSpan(seconds) {
    this.wanted = seconds;
    if (this.top !== null) this.#moveTo(this.top);
  }

  /** Put the frame that holds `time` at the top. */
  goTo(time, run = this.run) {
    this.showRun(run);
    const top = (Math.floor(time / this.frame + 1e-6) + 1) * this.frame;
    if (this.kept) this.#moveTo(top);
    else this.top = top;
  }

  showRun(run) {
    if (run !== this.run) this.top = null;
    [this.run, this.#pinned] = [run, run !== this.#liveRun];
  }

  toNow() {
    this.showRun(this.#liveRun);
    this.top = null;
  }

  reset() {
    this.toNow();
    this.wanted = null;
  }

  #moveTo(top) {
    if (this.last === null) return;
    top = clamp(top, this.first + this.frame, this.last);
    this.top = top > this.last - this.frame / 2 ? null : top;
  }

  extend({ frames, cursor }, report) {
    // After a long pause some frames were missed, and the stored history must stand in for them.
    if (cursor - frames.length > this.cursor) [this.#live, this.#dots] = [[], 0];
    for (const frame of frames) {
      this.#live.push({ run: null, ...frame, seconds: this.frame });
      this.#dots += weight(frame);
    }
    while (this.#dots > MAX_DOTS) this.#dots -= weight(this.#live.shift());
    this.cursor = cursor;
    const latest = report ?? this.#live.at(-1);
    if (!latest) return;
    const [run, end] = [latest.run ?? null, latest.time + this.frame];
    // A straggler leaves the view where it is. Further back, the date itself has moved.
    const straggles = run === this.#liveRun && Math.abs(this.#newest - end) < 64 * this.frame;
    this.#newest = straggles ? Math.max(this.#newest ?? end, end) : end;
    this.#liveRun = run;
    if (!this.#pinned && this.top === null) this.run = run;
  }

  get #firstLive() {
    return this.#live.find((frame) => frame.run === this.run)?.time;
  }

  #liveRows() {
    return this.#live.filter((frame) => frame.run === this.run);
  }

  get #needsPast() {
    return this.last !== null && !(this.#firstLive <= this.upper - this.span);
  }

  fetch() {
    // Before the first frame, the aggregator says which run was the last.
    const isOpen = this.#newest === null && !this.#pinned;
    if (isOpen && this.past.answer) this.run = this.#liveRun = this.past.answer.run;
    const query = { array: this.plan.name, run: isOpen ? null : this.run ?? "", rows: 0 };
    if (!this.#needsPast) {
      this.past.want(JSON.stringify(query), query, REFRESH_SECONDS);
      return;
    }
    const subject = JSON.stringify([this.run, this.top, `${this.wanted}`, this.kept === null]);
    Object.assign(query, { from: this.upper - this.span, to: this.upper, rows: null });
    // Meanwhile new frames are drawn on top of the stored rows.
    this.past.want(subject, query, clamp(this.span / 10, ...ROWS_SECONDS));
  }

  /** Those in view, oldest first. */
  rows() {
    const stored = (this.#needsPast && this.kept?.rows) || [];
    const newest = stored.at(-1);
    const end = newest ? Math.min(this.kept.last, newest.time + newest.seconds) : -Infinity;
    const [upper, lower, slack] = [this.upper, this.upper - this.span, this.frame / 100];
    return [...stored, ...this.#liveRows().filter((frame) => frame.time > end - slack)].filter(
      (row) => row.time < upper - slack && row.time + row.seconds > lower + slack,
    );
  }
}
