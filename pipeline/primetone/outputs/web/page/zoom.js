// Which part of an axis is in view, and the mouse, touch and keys that change it.

import { LEFT, RIGHT } from "./drawing/canvas.js";
import { byId, clamp } from "./text.js";

const CLICK_PIXELS = 6;

export class View {
  constructor(start, end, narrowest) {
    Object.assign(this, { start, end, narrowest, low: start, span: end - start });
  }

  get high() {
    return this.low + this.span;
  }

  share(value) {
    return (value - this.low) / this.span;
  }

  at(share) {
    return this.low + share * this.span;
  }

  pan(share) {
    this.low = clamp(this.at(share), this.start, this.end - this.span);
  }

  /** Magnify by `factor`, keeping what is at `share` of the view in place. */
  zoom(factor, share) {
    const pivot = this.at(share);
    this.span = clamp(this.span / factor, this.narrowest, this.end - this.start);
    this.low = pivot - share * this.span;
    this.pan(0);
  }

  reset() {
    this.zoom(0, 0);
  }

  reveal(value) {
    const share = this.share(value);
    if (share < 0 || share > 1) this.pan(share - 0.5);
  }
}

/** `scene` holds the views and the choice; `actions` are pick, step and redraw. */
export function listenForZoom(scene, actions) {
  const plots = byId("plots");
  const handler = (action) => (event) => {
    if (!scene.plan) return;
    action(event);
    actions.redraw();
  };
  const zoom = (factor) => {
    const share = scene.frequencies.share(scene.chosen.frequency);
    scene.frequencies.zoom(factor, share >= 0 && share <= 1 ? share : 0.5);
  };
  const buttons = {
    "zoom-in": () => zoom(4),
    "zoom-out": () => zoom(1 / 4),
    shorter: () => scene.timeline.zoom(2),
    longer: () => scene.timeline.zoom(1 / 2),
    "zoom-reset": () => [scene.frequencies, scene.timeline].forEach((view) => view.reset()),
  };
  for (const [id, action] of Object.entries(buttons)) byId(id).onclick = handler(action);

  const sideways = (way) => (event) =>
    event.shiftKey ? scene.frequencies.pan(way / 4) : actions.step(way);
  const keys = {
    "+": buttons["zoom-in"],
    "=": buttons["zoom-in"],
    "-": buttons["zoom-out"],
    0: buttons["zoom-reset"],
    PageUp: buttons.shorter,
    PageDown: buttons.longer,
    ArrowLeft: sideways(-1),
    ArrowRight: sideways(1),
    ArrowUp: () => scene.timeline.pan(-1 / 4),
    ArrowDown: () => scene.timeline.pan(1 / 4),
  };
  plots.onkeydown = handler((event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key](event);
  });
  listenForPointers(plots, scene, actions, handler);
}

function listenForPointers(plots, scene, actions, handler) {
  const across = () => plots.clientWidth - LEFT - RIGHT;
  const shareAt = (x) => (x - plots.getBoundingClientRect().left - LEFT) / across();
  const pointers = new Map();
  let travelled = 0;

  plots.onwheel = handler((event) => {
    // A plain scroll belongs to the page, unless the user has turned to the charts.
    if (!event.ctrlKey && document.activeElement !== plots) return;
    event.preventDefault();
    const factor = Math.exp(-clamp(event.deltaY, -50, 50) / 100);
    scene.frequencies.zoom(factor, shareAt(event.clientX));
  });
  plots.onpointerdown = (event) => {
    if (event.button !== 0) return;
    plots.setPointerCapture(event.pointerId);
    travelled = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, event);
  };
  const drag = handler((event) => {
    const before = pointers.get(event.pointerId);
    const other = [...pointers.values()].find((pointer) => pointer !== before);
    const [right, down] = [event.clientX - before.clientX, event.clientY - before.clientY];
    pointers.set(event.pointerId, event);
    travelled += Math.hypot(right, down);
    if (other) {
      const gap = (pointer) => Math.max(Math.abs(pointer.clientX - other.clientX), 20);
      scene.frequencies.zoom(gap(event) / gap(before), shareAt(other.clientX));
    } else {
      scene.frequencies.pan(-right / across());
      // A click that slips by a pixel must not stop the view from following new frames.
      if (travelled >= CLICK_PIXELS) scene.timeline.pan(-down / byId("waterfall").clientHeight);
    }
  });
  plots.onpointermove = (event) => pointers.has(event.pointerId) && drag(event);
  plots.onpointerup = handler((event) => {
    if (pointers.delete(event.pointerId) && travelled < CLICK_PIXELS) {
      const { top, height } = byId("waterfall").getBoundingClientRect();
      const { frequencies, timeline } = scene;
      const perSecond = height / timeline.span;
      actions.pick({
        frequency: frequencies.at(shareAt(event.clientX)),
        time: event.clientY < top ? null : timeline.upper - (event.clientY - top) / perSecond,
        perHertz: across() / frequencies.span,
        perSecond,
      });
    }
  });
  plots.onpointercancel = (event) => pointers.delete(event.pointerId);
}
