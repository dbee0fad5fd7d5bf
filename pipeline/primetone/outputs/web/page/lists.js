// Raised alerts, the log of all alerts, and recent events.

import { Feed } from "./api.js";
import { byId, hertz, level, middle, moment, resize, roughHertz, setText } from "./text.js";

const LOG_SECONDS = 1;
const COLORS = { raised: "bad", cleared: "good", appeared: "good", gone: "warn" };

function showEvent([when, kind, what], event, plan) {
  setText(when, moment(event.time), when.tagName === "BUTTON" ? "" : "quiet");
  setText(kind, event.event, COLORS[event.event] ?? "");
  if (event.alert) {
    setText(what, `${event.alert}: ${event.message}`);
    return;
  }
  const place = event.kind === "emission"
    ? [middle(event, plan), `${roughHertz(event.bandwidth)} wide`]
    : [hertz(event.frequency, plan)];
  setText(what, [event.name, ...place, level(event.level_db, plan)].filter(Boolean).join(", "));
}

export function showEvents({ plan, alerts, events }) {
  const raised = resize(byId("alerts"), alerts.length, "li", ["strong", "span"]);
  alerts.forEach((alert, index) => {
    setText(raised[index].firstChild, `Alert: ${alert.alert}`);
    setText(raised[index].lastChild, ` · ${alert.message} · since ${moment(alert.time)}`);
  });
  const rules = `The plan's rules: ${plan.alerts.join(", ") || "none"}`;
  setText(byId("rules"), `${alerts.length} raised. ${rules}`);

  const rows = resize(byId("events"), events.length, "li", ["span", "span", "span"]);
  [...events].reverse().forEach((event, index) => showEvent(rows[index].children, event, plan));
}

/** Every alert that is kept, a page at a time. `goTo` is called with the one that is clicked. */
export class AlertLog {
  #pages = [];
  #feed = new Feed("alerts", () => this.#show());

  constructor(plan, goTo) {
    Object.assign(this, { plan, goTo });
    byId("older-alerts").onclick = () => {
      const before = this.#feed.about(this.#pages.at(-1) ?? 0)?.before;
      if (before) this.#pages.push(before);
      this.fetch();
    };
    byId("newer-alerts").onclick = () => {
      this.#pages.pop();
      this.fetch();
    };
  }

  fetch() {
    const before = this.#pages.at(-1);
    this.#feed.want(before ?? 0, { array: this.plan.name, before }, LOG_SECONDS);
  }

  #show() {
    const { alerts = [], before } = this.#feed.answer ?? {};
    const rows = resize(byId("alert-log"), alerts.length, "li", ["button", "span", "span"]);
    alerts.forEach((alert, index) => {
      showEvent(rows[index].children, alert, this.plan);
      const [title, disabled] = ["Show the band at this time", alert.frame_time === null];
      Object.assign(rows[index].firstChild, { title, disabled, onclick: () => this.goTo(alert) });
    });
    byId("older-alerts").hidden = !before;
    byId("newer-alerts").hidden = !this.#pages.length;
  }
}
