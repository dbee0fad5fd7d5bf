// The controls that go back in time.

import { byId, duration, isCalendar, moment, resize, setText } from "./text.js";

const SPANS = [
  ["1 minute", 60],
  ["10 minutes", 600],
  ["1 hour", 3600],
  ["6 hours", 21600],
  ["1 day", 86400],
  ["1 week", 604800],
  ["30 days", 2592000],
  ["All that is kept", Infinity],
];

export function listenToTravel(scene, changed) {
  const on = (id, event, action) =>
    byId(id).addEventListener(event, ({ target }) => {
      if (!scene.timeline) return;
      action(scene.timeline, target);
      changed();
    });
  for (const id of ["span", "trend-span"]) {
    byId(id).append(...SPANS.map(([text, seconds]) => new Option(text, seconds)));
  }
  byId("span").prepend(Object.assign(new Option("", ""), { hidden: true, selected: true }));
  byId("trend-span").value = Infinity;
  on("span", "change", (timeline, { value }) => timeline.setSpan(Number(value)));
  on("trend-span", "change", () => {});
  on("run", "change", (timeline, { value }) => timeline.showRun(value || null));
  on("now", "click", (timeline) => timeline.toNow());
  on("until", "change", (timeline, { type, value }) => {
    const time = type === "number" ? parseFloat(value) : new Date(value).getTime() / 1000;
    if (Number.isFinite(time)) timeline.goTo(time);
  });
}

/** As a date field wants it: local, with no zone. */
function localText(time) {
  const ahead = -60 * new Date(1000 * time).getTimezoneOffset();
  return new Date(1000 * (time + ahead)).toISOString().slice(0, 19);
}

export function showTravel(timeline) {
  const { kept, wanted, span, upper, frame, run, last } = timeline;
  const [menu, until] = [byId("span"), byId("until")];
  setText(menu.options[0], last === null ? "" : duration(span));
  const value = SPANS.some(([, seconds]) => seconds === wanted) ? String(wanted) : "";
  if (menu.value !== value) menu.value = value;
  if (last !== null && document.activeElement !== until) {
    const [time, type] = [upper - frame, isCalendar(last) ? "datetime-local" : "number"];
    if (until.type !== type) Object.assign(until, { type, step: type === "number" ? "any" : 1 });
    const text = isCalendar(time) ? localText(time) : `${Number(time.toFixed(3))}`;
    if (until.value !== text) until.value = text;
  }
  byId("now").disabled = timeline.isNow || last === null;
  if (!kept) return;

  const runs = kept.runs.includes(run) ? kept.runs : [run, ...kept.runs];
  const options = resize(byId("run"), runs.length, "option");
  runs.forEach((name, index) => {
    setText(options[index], name === null ? "Live frames" : `Run ${name}`);
    if (options[index].getAttribute("value") !== (name ?? "")) options[index].value = name ?? "";
  });
  if (byId("run").value !== (run ?? "")) byId("run").value = run ?? "";
  byId("run").hidden = runs.length < 2;
  const where = kept.stored ? "Kept" : "In memory";
  setText(byId("kept"), kept.first === null ? "" : `${where} since ${moment(kept.first)}`);
  const left = "These summaries had no room for some faint and fleeting signals. Zoom in on time.";
  const notes = [timeline.past.error, kept.note, kept.rows.some((row) => row.omitted) && left];
  setText(byId("history-note"), notes.filter(Boolean).join(" "));
  byId("history-note").hidden = !notes.some(Boolean);
}
