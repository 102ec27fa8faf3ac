// A portfolio's past days: P&L against VaR, the backtests, and why VaR moved.

import { bookPath, usePolled } from "./api.js";
import { Chart } from "./charts.js";
import { html, named, notice, Panel, tag } from "./html.js";
import { place, portfolioLink } from "./links.js";
import { number, Table, text } from "./table.js";
import { amount, count, level, quantity, signed } from "./words.js";

const ZONE_TONES = { green: "good", amber: "wary", red: "bad" };
const change = (title, value, more) => number(title, value, { show: (row) => (value(row) == null ? "" : signed(value(row))), ...more });

export function Days({ book, name, own, detail }) {
  const query = `?${new URLSearchParams({ portfolio: name })}`;
  const { data, lost } = usePolled(bookPath(book, "days") + query, { pause: 10000 });
  const day = place().query.get("day");
  const why = (when, words = when) => html`<a href=${portfolioLink(book, name, "days", { day: when })}>${words}</a>`;
  const outcome = (row) => [row.exceeded && ["bad", "Past VaR"], row.degraded && ["wary", "Degraded"]].filter(Boolean);
  const columns = [
    text("Day", (row) => row.day, { show: (row) => why(row.day) }),
    change("Actual P&L", (row) => row.actual_pnl),
    change("Hypothetical", (row) => row.pnl, { wide: true }),
    number("VaR", (row) => row.var),
    number("ES", (row) => row.es, { wide: true }),
    change("Change in VaR", (row) => row.change, { wide: true }),
    text("Outcome", (row) => outcome(row).map(([, words]) => words).join(", "), { show: (row) => outcome(row).map((each) => tag(...each)) }),
    text("Doubts", (row) => row.degraded_reasons.join("; "), { filed: true }),
  ];
  return html`
    ${day && html`<${Why} key=${day} path=${bookPath(book, "days", day) + query} day=${day} />`}
    <${Record} own=${own} detail=${detail} />
    <${Panel} title="Closed days">
      <p>Choose a day to see why its VaR moved, or ${why(detail.day, "why today's did")}.</p>
      ${notice("bad", lost ? [lost] : [])}
      <${Table} name="days" columns=${columns} rows=${[...(data?.days ?? [])].reverse()} id=${(row) => row.day} empty="No day has closed yet." /><//>`;
}

function Record({ own, detail }) {
  const [days, top] = [own.record, level(detail.levels.at(-1))];
  const pnl = (wanted) => days.map((day) => (wanted(day) ? day.pnl : null));
  const series = [
    { label: "Live days", colour: "line", kind: "bars", values: pnl((day) => !day.from_history) },
    { label: "From history", colour: "faint", kind: "bars", values: pnl((day) => day.from_history) },
    { label: `${top} VaR`, colour: "wary-fill", values: days.map((day) => -day.var) },
    { label: "Past VaR", colour: "bad-fill", kind: "marks", values: pnl((day) => day.pnl < -day.var) },
  ];
  const columns = [
    text("Model", (test) => test.model, { show: (test) => html`${named(test.model)}<span class="soft">${test.model === detail.model ? " in use" : " challenger"}</span>` }),
    text("Level", (test) => level(test.level)),
    text("Result", (test) => verdict(test)[1], { show: (test) => tag(...verdict(test)) }),
    text("Verdict", (test) => test.verdict, { wide: true }),
  ];
  const seeded = days.filter((day) => day.from_history).length;
  return html`<${Panel} title="Backtest">
    ${days.length > 0 && html`<${Chart} days label="Daily hypothetical P&L against VaR" times=${days.map((day) => Date.parse(day.day) / 1000)} series=${series} />
      <p class="soft caption">${count(days.length - seeded, "live day")}, and ${count(seeded, "day")} from history.</p>`}
    <${Table} name="backtests" columns=${columns} rows=${own.backtests} /><//>`;
}

function verdict(test) {
  if (!test.observations || test.passed == null) return ["noted", test.observations ? "Too few days" : "No days yet"];
  const zone = test.zone === "green" ? "" : `, ${test.zone}`;
  return test.passed ? [ZONE_TONES[test.zone], `Passes${zone}`] : ["bad", `Fails${zone}`];
}

function Why({ path, day }) {
  const { data, lost } = usePolled(path, { once: true });
  const row = data?.forecasts[0];
  let body = html`<p class="soft">${lost ?? "Computing it again from the archive…"}</p>`;
  if (row && row.change == null) body = html`<p>Its VaR was ${amount(row.var)}, and there is no earlier forecast to set it against.</p>`;
  else if (row) {
    const instruments = [text("Instrument", (part) => part.symbol), number("Day before", (part) => part.previous_var), number("Part of VaR", (part) => part.var), change("Change", (part) => part.change)];
    const trades = [
      text("Trade", (part) => part.trade_id ?? "all else"),
      text("Instrument", (part) => part.symbol),
      number("Quantity", (part) => part.quantity, { show: (part) => part.trade_id && quantity(part.quantity) }),
      change("Change", (part) => part.change),
    ];
    body = html`<p class="split">The ${level(row.level)} VaR went from ${amount(row.previous_var)} to <b>${amount(row.var)}</b>:
        ${" "}${signed(row.market)} by the market, ${signed(row.refit)} by a refit, and ${signed(row.positions)} by the positions.</p>
      ${notice("wary", row.degraded_reasons.map(named))}
      <div class="grid"><div><h4>By instrument</h4><${Table} name="instruments" columns=${instruments} rows=${row.instruments} /></div>
        <div><h4>By the trades of ${row.previous_day}</h4><${Table} name="trades" columns=${trades} rows=${row.trades ?? []} empty="The positions didn't change." /></div></div>`;
  }
  return html`<${Panel} name="why" title="Why VaR moved for ${day}">${body}<//>`;
}
