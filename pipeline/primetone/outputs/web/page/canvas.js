// What every drawing shares.

const style = getComputedStyle(document.documentElement);
export const colors = Object.fromEntries(
  ["well", "line", "text", "quiet", "tone", "chosen", "bad"].map((name) => [
    name,
    style.getPropertyValue(`--${name}`).trim(),
  ]),
);

/** A cleared context that draws in CSS pixels. */
export function prepare(canvas) {
  const ratio = Math.min(window.devicePixelRatio, 2);
  const { clientWidth: width, clientHeight: height } = canvas;
  const pixels = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) {
    [canvas.width, canvas.height] = pixels;
  }
  const context = canvas.getContext("2d");
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.font = "11px system-ui, sans-serif";
  context.textBaseline = "middle";
  return { context, width, height };
}

export function fill(context, color, x, y, width, height) {
  context.fillStyle = color;
  context.fillRect(x, y, width, height);
}

export function label(context, text, x, y, align, color = colors.quiet) {
  context.fillStyle = color;
  context.textAlign = align;
  context.fillText(text, x, y);
}

/** At most about `most` round values from `low` to `high`. */
export function ticks(low, high, most) {
  const rough = (high - low) / Math.max(most, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  const length = Math.max(Math.floor(high / step) - first + 1, 0);
  return { step, values: Array.from({ length }, (_, index) => (first + index) * step) };
}
