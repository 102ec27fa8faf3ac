// The page's small charts. Sizes are SVG attributes, since the content policy allows no inline style.

import { h } from "./dom.js";
import { level } from "./words.js";

const percent = (ratio) => `${(100 * Math.min(Math.max(ratio, 0), 1)).toFixed(2)}%`;

/** A bar for `value`, with a mark at each threshold. Marks are {at, label}; the last is labelled first. */
export function meter(value, marks, tone) {
  const end = Math.max(value ?? 0, ...marks.map(({ at }) => at * 1.25)) || 1;
  let room = Infinity;
  const drawn = [...marks].reverse().map(({ at, label }) => {
    const x = percent(at / end);
    const fits = label && room - at / end > 0.17;
    if (fits) room = at / end;
    const anchor = at / end < 0.1 ? "start" : "middle";
    return [h("line", { x1: x, x2: x, y1: 0, y2: 16 }), fits && h("text", { x, y: 29, "text-anchor": anchor }, label)];
  });
  return h(
    `svg.meter.${tone}`,
    { height: marks.some(({ label }) => label) ? 32 : 16, "aria-hidden": true },
    h("rect.track", { y: 3, width: "100%", height: 10, rx: 3 }),
    h("rect.fill", { y: 3, width: percent((value ?? 0) / end), height: 10, rx: 3 }),
    drawn,
  );
}

/** A bar from zero, on a scale from `low` (zero or below) to `high`. */
export function part(value, low, high) {
  const span = high - low || 1;
  const box = { x: percent((Math.min(value, 0) - low) / span), width: percent(Math.abs(value) / span) };
  return h("svg.part", { height: 16, "aria-hidden": true }, h(value < 0 ? "rect.hedge" : "rect", { ...box, y: 3, height: 10, rx: 2 }));
}

/** Each scored day's P&L as a bar, over the line of its VaR. Days from history are shaded. */
export function record(days, top) {
  const high = Math.max(0, ...days.map((day) => day.pnl));
  const low = Math.min(0, ...days.map((day) => Math.min(day.pnl, -day.var)));
  const y = (value) => (3 + (94 * (high - value)) / (high - low || 1)).toFixed(1);
  const past = (day) => day.pnl < -day.var;
  const path = (step) => ({ d: days.map(step).join("") });
  const bars = (wanted) => path((day, x) => (past(day) === wanted ? `M${x + 0.5} ${y(0)}V${y(day.pnl)}` : ""));
  return h(
    "svg.record",
    {
      viewBox: `0 0 ${days.length} 100`,
      preserveAspectRatio: "none",
      role: "img",
      "aria-label": `The loss passed the ${level(top)} VaR on ${days.filter(past).length} of ${days.length} days`,
    },
    h("rect.history", { width: days.filter((day) => day.from_history).length, height: 100 }),
    h("path.days", bars(false)),
    h("path.var", path((day, x) => `${x ? "L" : "M"}${x} ${y(-day.var)}h1`)),
    h("path.past", bars(true)),
    h("path.dots", path((day, x) => (past(day) ? `M${x + 0.5} ${y(day.pnl)}h0` : ""))),
  );
}
