// Charts, by uPlot, and the bar that shows how much of a limit is used.

import { html, useEffect, useRef } from "./html.js";
import { amount, share } from "./words.js";

const HEIGHT = 210;
const SHORT = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 4 });

export const Meter = ({ use, tone }) => html`<span class="use ${tone}">
  <span class="meter"><span style=${{ width: `${Math.min(use ?? 0, 1) * 100}%` }}></span></span>
  <b>${use == null ? "?" : share(use)}</b>
</span>`;

/** `times` are in seconds. A series has a `label`, `values`, a `colour` of the style sheet, and a `kind`. */
export function Chart({ label, times, series, days = false }) {
  const [box, plot] = [useRef(null), useRef(null)];
  const data = [times, ...series.map(({ values }) => values)];
  useEffect(() => {
    const element = box.current;
    const colour = (name) => () => getComputedStyle(element).getPropertyValue(`--${name}`);
    const axis = { stroke: colour("soft"), grid: { stroke: colour("rule"), width: 1 }, ticks: { show: false } };
    const stamp = (time) => new Date(time * 1000).toISOString();
    // With no pointer on the chart, the legend has the last point.
    const legend = (words) => (chart, value, line, at) => {
      const shown = at == null ? chart.data?.[line]?.at(-1) : value;
      return shown == null ? "" : words(shown);
    };
    const shapes = {
      bars: (name) => ({ paths: uPlot.paths.bars({ size: [0.7, 12] }), fill: colour(name), width: 0, points: { show: false } }),
      marks: (name) => ({ paths: () => null, points: { show: true, size: 7, fill: colour(name) } }),
      dashed: () => ({ dash: [6, 4], points: { show: false } }),
      line: () => ({}),
    };
    const options = {
      width: element.clientWidth,
      height: HEIGHT,
      tzDate: (time) => uPlot.tzDate(new Date(time * 1000), "UTC"),
      cursor: { drag: { x: false, y: false } },
      axes: [
        { ...axis, size: 28, space: 80, values: (_, ticks, __, ___, step) => ticks.map((t) => (days ? stamp(t).slice(0, 10) : stamp(t).slice(11, step < 60 ? 19 : 16))) },
        { ...axis, size: 56, values: (_, ticks) => ticks.map((value) => SHORT.format(value)) },
      ],
      series: [
        { label: days ? "Day" : "UTC", value: legend((t) => (days ? stamp(t).slice(0, 10) : stamp(t).slice(11, 19))) },
        ...series.map(({ label: name, colour: tone, kind = "line" }) => ({
          label: name, stroke: colour(tone), width: 2, value: legend(amount), ...shapes[kind](tone),
        })),
      ],
    };
    if (days) options.axes[0].incrs = [1, 2, 7, 14, 30, 61, 91, 182].map((count) => count * 86400);
    const drawn = (plot.current = new uPlot(options, data, element));
    const watcher = new ResizeObserver(() => drawn.setSize({ width: element.clientWidth, height: HEIGHT }));
    watcher.observe(element);
    return () => {
      watcher.disconnect();
      drawn.destroy();
    };
  }, [series.map((each) => each.label).join()]);
  useEffect(() => void plot.current.setData(data), [JSON.stringify(data)]);
  return html`<div class="chart" role="img" aria-label=${label} ref=${box}></div>`;
}
