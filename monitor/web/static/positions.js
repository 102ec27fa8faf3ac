// A portfolio's positions, with P&L and risk by name and by tag.

import { html, named, Panel, tag } from "./html.js";
import { number, Table, text } from "./table.js";
import { dailyVolatility, level, price, quantity, signed } from "./words.js";

export function Positions({ own, detail }) {
  const rows = [...detail.holdings].sort((a, b) => Math.abs(b.var ?? 0) - Math.abs(a.var ?? 0));
  const tags = Object.keys(own.tags);
  const exact = (title, value, more) => number(title, value, { show: (row) => (title === "Quantity" ? quantity : price)(value(row)), ...more });
  const ofBar = (title, field, words) =>
    number(title, (row) => row.bar?.[field], { wide: true, show: (row) => (row.bar?.[field] == null ? "" : words(row.bar[field])) });
  const columns = [
    text("Instrument", (row) => row.symbol, { show: (row) => html`${named(row.symbol)} ${row.stale && tag("bad", "Stale")}` }),
    ...tags.map((name, at) => text(name, (row) => (Object.hasOwn(row.tags, name) ? row.tags[name] : null), { wide: true, filed: at > 2 })),
    exact("Quantity", (row) => row.quantity),
    exact("Price", (row) => row.price, { wide: true }),
    exact("Last close", (row) => row.previous_close, { wide: true }),
    ...(rows.some((row) => row.bar) ? [
      ofBar("Low", "low", quantity), ofBar("High", "high", quantity), ofBar("Realized volatility", "rv", dailyVolatility),
    ] : []),
    number("Exposure", (row) => row.exposure, { wide: true }),
    number("Day's P&L", (row) => row.pnl, { show: (row) => signed(row.pnl) }),
    number("Part of VaR", (row) => row.var),
    number("Part of ES", (row) => row.es, { wide: true }),
  ];
  const groups = (name) => [
    text(name, ([group]) => group),
    number("Net", ([, sums]) => sums.net),
    number("Gross", ([, sums]) => sums.gross, { wide: true }),
    number("Part of VaR", ([, sums]) => sums.var),
  ];
  return html`
    <${Panel} title="Positions, with their parts of the live ${level(detail.levels.at(-1))} VaR">
      <${Table} name="positions" columns=${columns} rows=${rows} id=${(row) => row.symbol} empty="It holds nothing." /><//>
    <div class="grid">${tags.map((name, at) => html`<${Panel} title=${html`By ${named(name)}`}>
      <${Table} name="tag${at + 1}" columns=${groups(name)} rows=${Object.entries(own.tags[name]).sort(([, a], [, b]) => b.gross - a.gross)} /><//>`)}</div>`;
}
