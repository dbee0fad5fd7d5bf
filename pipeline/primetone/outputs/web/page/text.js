// Numbers as text, and the only ways text enters the page: never as markup.

export const byId = (id) => document.getElementById(id);

export function setText(element, text, className) {
  if (element.textContent !== text) element.textContent = text;
  if (className !== undefined && element.className !== className) element.className = className;
}

/** Give `parent` exactly `count` children, each a `tag` holding `parts`, reusing those it has. */
export function resize(parent, count, tag, parts = []) {
  while (parent.children.length > count) parent.lastElementChild.remove();
  while (parent.children.length < count) {
    const child = parent.appendChild(document.createElement(tag));
    for (const part of parts) child.appendChild(document.createElement(part));
  }
  return parent.children;
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export function fixed(value, places) {
  const text = value.toFixed(places);
  return (Number(text) === 0 ? text.replace("-", "") : text).replace("-", "−");
}

export const count = (value) => value.toLocaleString("en");
export const percent = (share) => `${Number((100 * share).toPrecision(2))}%`;
export const decibels = (value) => `${fixed(value, 1)} dB`;
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

const isLogarithmic = ({ level_unit: unit }) => !unit || /^db/i.test(unit);

/** In dB for a unit such as dBm, or else as an amplitude, as the other outputs show it. */
export function level(value, plan, places = 1) {
  const unit = plan.level_unit ?? "dB";
  if (isLogarithmic(plan)) return `${fixed(value, places)} ${unit}`;
  const amplitude = Number((10 ** (value / 20)).toPrecision(places + 2));
  return `${amplitude < 1e-4 || amplitude >= 1e6 ? amplitude.toExponential() : amplitude} ${unit}`;
}

export const placesFor = (step) => clamp(Math.ceil(-Math.log10(step) - 1e-9), 0, 15);

function unitFor(size) {
  const units = [[1e9, "GHz"], [1e6, "MHz"], [1e3, "kHz"]];
  return units.find(([scale]) => size >= scale) ?? [1, "Hz"];
}

/** Three digits, as in "4.19 MHz". */
export function roughHertz(hertz) {
  const [scale, unit] = unitFor(hertz);
  return `${Number((hertz / scale).toPrecision(3))} ${unit}`;
}

/** Fine enough to show `step` Hz, in one unit for the whole band. */
export function hertz(value, plan, step = plan.resolution / 100) {
  const [scale, unit] = unitFor(Math.max(...plan.band.map(Math.abs)) / 2);
  return `${fixed(value / scale, placesFor(step / scale))} ${unit}`;
}

export const fineHertz = (value, plan) => `${fixed(value, placesFor(plan.resolution / 100))} Hz`;

/** An emission's middle is known to a small share of its width, not of a bin. */
export const middle = ({ frequency, low, high, bandwidth = high - low }, plan) =>
  hertz(frequency, plan, Math.max(bandwidth / 20, plan.resolution));

export function duration(seconds) {
  if (seconds > 0 && seconds < 0.9995) return `${Number((1000 * seconds).toPrecision(3))} ms`;
  if (seconds < 120) return `${Number(seconds.toFixed(seconds < 10 ? 1 : 0))} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}

const clock = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const day = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });

/** Live frames count from 1970 and played ones from 0. */
export const isCalendar = (seconds) => seconds > 1e9 && seconds < 3.25e10;
export const shortDate = (seconds) => isCalendar(seconds) && day.format(seconds * 1000);

/** With its date, unless that is today's, and its year, unless that is this one. */
export function moment(seconds, dated = true) {
  if (!isCalendar(seconds)) return `${Number(seconds.toFixed(2))} s`;
  const [then, now] = [new Date(seconds * 1000), new Date()];
  if (!dated || then.toDateString() === now.toDateString()) return clock.format(then);
  const year = then.getFullYear() === now.getFullYear() ? "" : ` ${then.getFullYear()}`;
  return `${shortDate(seconds)}${year}, ${clock.format(then)}`;
}
