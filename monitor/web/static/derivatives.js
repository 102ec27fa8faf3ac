// What a trader of options and bonds looks at.

import { html, Panel } from "./html.js";
import { number, Table, text } from "./table.js";
import { GREEKS, level, signed, signedShare } from "./words.js";

const PARTS = { ...GREEKS, currency: "Exchange rates", residual: "Unexplained", trades: "Today's trades" };

const signedColumn = (title, value, more) =>
  number(title, value, { show: (row) => (value(row) == null ? "" : signed(value(row))), ...more });

export function Sensitivities({ own }) {
  const measures = Object.entries(own.sensitivities ?? {}).filter(([, each]) => Object.keys(each.by).length);
  const names = [...new Set(measures.flatMap(([, each]) => Object.keys(each.by)))];
  const columns = [
    text("Underlying or node", (name) => name ?? "All"),
    ...measures.map(([measure, each]) => signedColumn(GREEKS[measure], (name) => (name == null ? each.total : each.by[name]))),
  ];
  return names.length > 0 && html`<${Panel} title="Sensitivities">
    <${Table} name="sensitivities" columns=${columns} rows=${names.length > 1 ? [null, ...names] : names} />
    <p class="soft">P&L for a rise of 1%, a point of volatility, a day, or a fall of a basis point.</p><//>`;
}

export function Ladder({ own: { ladder, sensitivities } }) {
  if (!ladder) return null;
  const has = (measure) => Object.keys(sensitivities[measure].by).length > 0;
  const moves = [...ladder.volatility.entries()].filter(([, points]) => has("vega") || points === 0);
  const byPrice = [
    number("Price", (at) => ladder.price[at], { show: (at) => signedShare(ladder.price[at]) }),
    ...moves.map(([row, points]) =>
      signedColumn(points ? `Vol ${points > 0 ? "+" : "−"}${Math.abs(points)}` : "P&L", (at) => ladder.pnl[row][at], { wide: Math.abs(points) === 5 })),
  ];
  const byRate = [
    number("Rates", (at) => ladder.rates[at], { show: (at) => `${ladder.rates[at] > 0 ? "+" : ""}${ladder.rates[at]} bp`.replace("-", "−") }),
    signedColumn("P&L", (at) => ladder.rate_pnl[at]),
  ];
  return (has("delta") || has("dv01")) && html`<${Panel} title="Ladder">
    ${has("delta") && html`<${Table} name="ladder" columns=${byPrice} rows=${[...ladder.price.keys()]} />`}
    ${has("dv01") && html`<${Table} name="rates" columns=${byRate} rows=${[...ladder.rates.keys()]} />`}<//>`;
}

export function Explained({ own }) {
  const rows = Object.entries(own.pnl_explained ?? {}).filter(([, pnl]) => Math.abs(pnl) >= 0.005);
  const columns = [text("From", ([part]) => PARTS[part]), signedColumn("P&L", ([, pnl]) => pnl)];
  return rows.length > 0 && html`<${Panel} title="The day's P&L explained"><${Table} name="explained" columns=${columns} rows=${rows} /><//>`;
}

export function Factors({ own, detail }) {
  const risk = own.risk.findLast((entry) => entry.factor_contributions);
  if (!risk) return null;
  const rows = Object.entries(risk.factor_contributions).sort(([, a], [, b]) => Math.abs(b.var) - Math.abs(a.var));
  const columns = [
    text("Factor", ([factor]) => (factor === "(time)" ? "Decay and carry" : factor)),
    number("Part of VaR", ([, part]) => part.var),
    number("Part of ES", ([, part]) => part.es),
  ];
  return html`<${Panel} title="The live ${level(detail.levels.at(-1))} VaR by risk factor"><${Table} name="factors" columns=${columns} rows=${rows} /><//>`;
}
