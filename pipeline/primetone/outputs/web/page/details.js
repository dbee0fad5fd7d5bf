// What the page asks about the chosen signal, and the two panels that show it.

import { Feed } from "./api.js";
import { showEmission } from "./drawing/emission.js";
import { showTone } from "./drawing/tone.js";
import { showTrend } from "./drawing/trend.js";
import { byId, clamp, setText } from "./text.js";

/** An emission that never stops has a new spectrogram each frame: no eye wants them faster. */
const EMISSION_SECONDS = 1;
const TREND_SECONDS = [5, 60];
/** Someone who steps from tone to tone wants no trend of each. */
const SETTLE_MS = 150;

let choices = 0;

export class Details {
  #spectra;
  #emission;
  #trend;
  #frame;
  #timer;

  constructor(arrived) {
    this.#spectra = new Feed("spectra", arrived);
    this.#emission = new Feed("emission", arrived);
    this.#trend = new Feed("trend", arrived);
  }

  fetch(scene) {
    const { plan, chosen, report, timeline, track } = scene;
    if (!chosen.kind) return;
    const { kind, id, frequency, low, high, mark } = chosen;
    const [array, run, subject] = [plan.name, timeline.run ?? "", (chosen.number ??= ++choices)];
    if (kind === "tone") {
      const seconds = this.#frame === report?.frame ? Infinity : 0;
      this.#frame = report?.frame;
      this.#spectra.want(subject, { array, frequency, track: id }, seconds);
    } else {
      const to = mark?.stop ?? (track && track.last_time + 0.002);
      const query = { array, run, frequency, track: id, from: mark?.start, to };
      const isShown = mark || !(this.#emission.about(subject)?.stop < track?.last_time - 1e-3);
      const seconds = isShown && this.#emission.about(subject)?.held ? Infinity : EMISSION_SECONDS;
      this.#emission.want(subject, query, seconds);
    }

    const span = Number(byId("trend-span").value);
    const time = mark?.start ?? (chosen.seen = track?.last_time ?? chosen.seen ?? timeline.last);
    const query = { array, run, kind, frequency, width: high - low || 0, time };
    if (span < Infinity) Object.assign(query, { from: timeline.upper - span, to: timeline.upper });
    const shown = this.#trend.answer;
    const seconds = clamp((shown?.to - shown?.from) / 100 || 0, ...TREND_SECONDS);
    const ask = this.#trend.want.bind(this.#trend, this.#trendSubject(scene), query, seconds);
    if (time === null) return;
    const wait = (chosen.at ?? -Infinity) + SETTLE_MS - performance.now();
    clearTimeout(this.#timer);
    this.#timer = setTimeout(ask, Math.max(wait, 0));
  }

  #trendSubject({ chosen, timeline }) {
    const span = Number(byId("trend-span").value);
    return JSON.stringify([chosen.number, timeline.run, span < Infinity && [span, timeline.top]]);
  }

  show(scene) {
    const { chosen, track } = scene;
    const isEmission = chosen.kind === "emission";
    setText(byId("evidence-title"), `Why this ${isEmission ? "emission" : "tone"} is believed`);
    setText(byId("chosen-name"), (track ?? chosen.tone ?? chosen.mark)?.name ?? "");
    if (isEmission) {
      showEmission(scene, this.#emission.about(chosen.number));
    } else {
      byId("spectrogram").hidden = byId("save").hidden = true;
      showTone(scene, this.#spectra.about(chosen.number));
    }
    const title = chosen.kind ? ["chosen-name", "chosen"].map((id) => byId(id).textContent) : [];
    setText(byId("trend-of"), title.filter(Boolean).join(", "));
    showTrend(scene, this.#trend.about(this.#trendSubject(scene)));
  }
}
