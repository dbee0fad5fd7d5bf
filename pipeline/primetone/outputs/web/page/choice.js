// The tone or emission that the page explains: choosing one, and staying with it.
//
// A choice has a `kind`, a `frequency`, and a track's `id` while that track lives. One that was
// picked from the past has its `mark`, and stays on it.

import { marksOf } from "./drawing/canvas.js";

const REACH_PIXELS = 12;

const fromTone = (tone, id) => ({ kind: "tone", id: id || null, frequency: tone.frequency });
const fromEmission = ({ frequency, low, high }, id) =>
  ({ kind: "emission", id: id || null, frequency, low, high });

/** A track's `low` and `high` are the extremes of all its bursts. This is its usual one. */
export const usualBurst = (track) => ({
  ...track,
  low: track.frequency - track.bandwidth / 2,
  high: track.frequency + track.bandwidth / 2,
});

export const fromTrack = (kind, track) =>
  kind === "tone" ? fromTone(track, track.id) : fromEmission(usualBurst(track), track.id);

export function trackOf({ tracks, emission_tracks }, { kind, id }) {
  return (kind === "tone" ? tracks : emission_tracks).find((track) => track.id === id);
}

/** The last frame's steady tones, each with its track. A line of an emission is not one. */
export function steadyTones({ report, tone_tracks: ids }) {
  return (report?.tones ?? [])
    .map((tone, index) => ({ tone, id: ids[index] }))
    .filter(({ tone }) => tone.emission === undefined);
}

/** Find the chosen track in the last frame. Until the user chooses, follow a strong one. */
export function followChoice(scene) {
  const { chosen, plan } = scene;
  const track = trackOf(scene, chosen);
  if (chosen.kind === "emission" && (track || chosen.byUser)) {
    if (track && !chosen.mark) Object.assign(chosen, fromTrack("emission", track));
    return;
  }
  const tones = steadyTones(scene);
  let found = chosen.kind === "tone" && chosen.id && tones.find(({ id }) => id === chosen.id);
  if (!found && chosen.byUser) {
    found = tones.find(({ tone }) => Math.abs(tone.frequency - chosen.frequency) < plan.resolution);
  } else if (!found && !track) {
    const [emission] = scene.emission_tracks;
    const restored = !scene.report && scene.tracks[0];
    found = tones.find(({ tone }) => !tone.dc && !tone.ignored) ?? (emission ? null : tones[0]);
    if (found) scene.chosen = {};
    else if (restored) scene.chosen = fromTrack("tone", restored);
    else if (emission) scene.chosen = fromTrack("emission", emission);
  }
  scene.chosen.tone = found?.tone;
  if (found) Object.assign(scene.chosen, fromTone(found.tone, found.id));
}

function fromMark(scene, mark) {
  const choice = (mark.kind === "tone" ? fromTone : fromEmission)(mark, mark.track);
  // The id may be that of another track, from before a restart.
  if (!(trackOf(scene, choice)?.first_time < mark.stop)) choice.id = null;
  return choice.id && mark.kind === "tone" ? choice : { ...choice, mark };
}

/** What the band shows: the last frame and the live emissions, or the row at the view's top. */
function inBand(scene) {
  if (!scene.timeline.isNow || !scene.report) {
    return marksOf(scene.topRow).map((mark) => fromMark(scene, mark));
  }
  return [
    ...steadyTones(scene).map(({ tone, id }) => fromTone(tone, id)),
    ...scene.emission_tracks.map((track) => fromTrack("emission", track)),
  ];
}

const gap = (value, low, high) => Math.max(low - value, value - high, 0);

function least(items, measure) {
  let [best, bestSize] = [undefined, Infinity];
  for (const item of items) {
    const size = measure(item);
    if (size < bestSize) [best, bestSize] = [item, size];
  }
  return [best, bestSize];
}

/** `time` is null in the band. `perHertz` and `perSecond` are in pixels. */
export function choiceAt(scene, { frequency, time, perHertz, perSecond }) {
  // A tone in front of an emission can be hit too: being inside counts as a few pixels off.
  const across = ({ kind, frequency: middle, low = middle, high = middle }) =>
    perHertz * gap(frequency, low, high) + (kind === "emission" ? 3 : 0);
  if (time !== null) {
    const away = (mark) => Math.hypot(across(mark), perSecond * gap(time, mark.start, mark.stop));
    const [mark, pixels] = least(scene.timeline.rows().flatMap(marksOf), away);
    if (pixels < REACH_PIXELS) return fromMark(scene, mark);
  }
  return least(inBand(scene), across)[0];
}

/** The next one in the band, up or down in frequency. */
export function choiceBeside(scene, way) {
  const from = scene.chosen.frequency ?? -way * Number.MAX_SAFE_INTEGER;
  const onward = ({ frequency }) => way * (frequency - from);
  return least(inBand(scene).filter((choice) => onward(choice) > 0), onward)[0];
}
