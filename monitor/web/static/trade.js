// Trying a trade, and asking for the smallest that gets back under a limit. Nothing is booked.

import { ask, bookPath } from "./api.js";
import { limitTone } from "./attention.js";
import { Meter } from "./charts.js";
import { Field, typedNumber } from "./forms.js";
import { html, named, notice, Panel, useEffect, useState } from "./html.js";
import { place, portfolioLink } from "./links.js";
import { number, Table, text } from "./table.js";
import { level, limitAmount, limitName, ownerName, quantity } from "./words.js";

/** The answer to a question that is put once, and again on each new `turn`. */
function useAnswer(path, body, turn) {
  const [answer, setAnswer] = useState({});
  useEffect(() => {
    const request = new AbortController();
    setAnswer({ waiting: !!body });
    if (body) ask(path, { body, signal: request.signal }).then((found) => request.signal.aborted || setAnswer({ ...found, at: new Date() }));
    return () => request.abort();
  }, [path, JSON.stringify(body), turn]);
  return answer;
}

const progress = ({ waiting, failure, data, at }) => html`
  ${waiting && html`<p class="soft" role="status">Working it out…</p>`}${notice("bad", failure ? [named(failure)] : [])}
  ${data && html`<p class="soft">As the book stood at ${at.toLocaleTimeString("en-GB")}.</p>`}`;

export function Trade(props) {
  return html`<${WhatIf} ...${props} /><${Smallest} ...${props} />`;
}

function WhatIf({ desk, book, name, detail }) {
  const { query } = place();
  const [[turn, setTurn], [mistake, setMistake]] = [useState(0), useState(null)];
  const trades = query.getAll("symbol").map((symbol, at) => ({ symbol, quantity: query.getAll("quantity")[at] }));
  const answer = useAnswer(bookPath(book, "what-if"), trades.length ? { portfolio: name, trades } : null, turn);
  function send(event) {
    event.preventDefault();
    const fields = Object.fromEntries(new FormData(event.target));
    try {
      const added = { symbol: fields.symbol.trim(), quantity: typedNumber(fields.quantity) };
      const all = [...(event.submitter?.value === "add" ? trades : []), added];
      location.hash = portfolioLink(book, name, "trade", all.flatMap(Object.entries));
      setMistake(null);
      setTurn(turn + 1);
    } catch (error) {
      setMistake(error.message);
    }
  }
  const { data } = answer;
  const outlooks = data ? [[ownerName(desk, book, name), data], ...Object.entries(data.totals ?? {})] : [];
  const rows = outlooks.filter(([, each]) => !each.error).flatMap(([owner, each]) => effects(owner, each));
  const sized = (title, value, more) => number(title, value, { show: (row) => limitAmount(row.limit ?? {}, value(row)), ...more });
  const columns = [
    text("Where", (row) => row.owner),
    text("Figure", (row) => row.figure),
    sized("Before", (row) => row.before, { wide: true }),
    sized("After", (row) => row.after),
    number("Used", (row) => row.limit?.utilization, { show: ({ limit }) => limit && html`<${Meter} use=${limit.utilization} tone=${limitTone(limit)} />` }),
  ];
  const doubts = outlooks.flatMap(([owner, each]) => (each.error ? [each.error] : each.degraded_reasons).map((why) => html`${named(owner)}: ${named(why)}`));
  return html`<${Panel} title="Try a trade">
    <form class="action" aria-label="Try a trade" onSubmit=${send}>
      <${Field} label="Instrument" name="symbol" list="symbols" />
      <datalist id="symbols">${detail.symbols.map((symbol) => html`<option value=${symbol} />`)}</datalist>
      <${Field} label="Quantity" name="quantity" placeholder="below 0 to sell" />
      <button class="main">Try</button>${trades.length > 0 && html`<button value="add">Add to these</button>`}
    </form>
    ${notice("bad", mistake ? [mistake] : [])}
    ${data && html`<p class="tried">With ${Object.entries(data.trades).map(([symbol, size]) => html`<span class="item"><b>${quantity(size)} ${named(symbol)}</b></span>`)}:</p>`}
    ${notice("wary", doubts)}
    ${data && html`<${Table} name="effects" columns=${columns} rows=${rows} />`}${progress(answer)}
  <//>`;
}

function effects(owner, { before, after }) {
  const [was, now] = [before.risk.at(-1), after.risk.at(-1)];
  return [
    { figure: `${level(now.level)} VaR`, before: was.var, after: now.var },
    { figure: `${level(now.level)} ES`, before: was.es, after: now.es },
    { figure: "Gross exposure", before: before.gross, after: after.gross },
    ...after.limits.map((limit, at) => ({ figure: `Limit: ${limitName(limit)}`, before: before.limits[at].value, after: limit.value, limit })),
  ].map((row) => ({ owner, ...row }));
}

function Smallest({ book, name, own }) {
  const limits = own.limits.filter((limit) => !["loss", "drawdown"].includes(limit.measure));
  const [turn, setTurn] = useState(0);
  const limit = limits.find((each) => each.name === place().query.get("limit"));
  const answer = useAnswer(bookPath(book, "smallest-trade"), limit ? { portfolio: name, limit: limit.name } : null, turn);
  if (!limits.length) return null;
  const { data } = answer;
  const columns = [
    text("Instrument", (row) => row.symbol, {
      show: (row) => html`<a href=${portfolioLink(book, name, "trade", { symbol: row.symbol, quantity: row.quantity, limit: limit.name })}>${named(row.symbol)}</a>`,
    }),
    number("Quantity", (row) => row.quantity, { show: (row) => quantity(row.quantity) }),
    number("Size", (row) => row.size),
    number("Value after", (row) => row.after, { show: (row) => limitAmount(limit, row.after) }),
  ];
  const none = data && (data.value <= data.target ? "It is under that already." : "No trade in one of its largest parts is enough.");
  return html`<${Panel} title="The smallest trade that gets back under a limit" name="smallest">
    <p class="links">${limits.map((each) => html`<a href=${portfolioLink(book, name, "trade", { limit: each.name })} aria-current=${each === limit ? "true" : null}
      onClick=${() => setTurn(turn + 1)}>${named(limitName(each))}</a>`)}</p>
    ${data && limit && html`<p>It stands at ${limitAmount(limit, data.value)}, and is safely back below <b>${limitAmount(limit, data.target)}</b>. Choose a trade to see all that it does.</p>
      ${notice("wary", data.degraded_reasons.map(named))}<${Table} name="remedies" columns=${columns} rows=${data.trades} empty=${none} />`}
    ${progress(answer)}
  <//>`;
}
