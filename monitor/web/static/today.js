// A portfolio's open day.

import { limitTone } from "./attention.js";
import { Chart, Meter } from "./charts.js";
import { Explained, Factors, Ladder, Sensitivities } from "./derivatives.js";
import { may, RaiseForm } from "./forms.js";
import { html, named, Panel } from "./html.js";
import { Requests } from "./incidents.js";
import { portfolioLink } from "./links.js";
import { number, Table, text } from "./table.js";
import { amount, chance, findNode, level, limitAmount, limitName, moment, share, signed } from "./words.js";

/** In their order. Each is given what the view is, and may give nothing. */
const PANELS = [Curves, Limits, Members, Contributors, Sensitivities, Explained, Ladder, Factors, Stress];

export const riskOf = ({ own, detail }, basis, at = detail.levels.at(-1)) =>
  own.risk.find((entry) => entry.model === detail.model && entry.basis === basis && entry.level === at);

export function Today(props) {
  return html`<${Figures} ...${props} />
    <${Requests} desk=${props.desk} only=${(book, name) => book === props.book && name === props.name} />
    <div class="grid">${PANELS.map((Each) => html`<${Each} ...${props} />`)}</div>`;
}

function Figures(props) {
  const { own, detail } = props;
  const [top, official] = [level(detail.levels.at(-1)), riskOf(props, "official")?.var];
  const loss = -own.pnl.hypothetical;
  const rows = detail.levels.map((at) => ({ at, official: riskOf(props, "official", at), live: riskOf(props, "live", at) }));
  const columns = [
    text("Level", ({ at }) => level(at)),
    number("Official VaR", (row) => row.official?.var ?? null),
    number("Official ES", (row) => row.official?.es ?? null, { wide: true }),
    number("Live VaR", (row) => row.live?.var ?? null),
    number("Live ES", (row) => row.live?.es ?? null),
  ];
  return html`<${Panel} name="figures">
    <div>
      <h4>Day's P&L</h4>
      <div class="pnl large"><b>${signed(own.pnl.actual)}</b> <span class="soft">${detail.currency}</span></div>
      ${amount(own.pnl.actual) !== amount(own.pnl.hypothetical) && html`<div class="hypothetical">Without today's trades ${signed(own.pnl.hypothetical)}</div>`}
      ${official > 0 && loss > 0 && html`<div class=${loss > official ? "bad toned" : "soft"}>That loss is ${share(loss / official)} of ${top} VaR</div>`}
    </div>
    <div><h4>Gross exposure</h4><div class="large">${amount(own.gross)}</div>
      ${own.nav && html`<div class="soft">NAV ${amount(own.nav)}</div>`}<div class="soft">Drawdown ${amount(own.drawdown)}</div></div>
    <${Table} name="risk" columns=${columns} rows=${rows} />
  <//>`;
}

function Curves(props) {
  const { curve } = props.detail;
  const [top, official] = [level(props.detail.levels.at(-1)), riskOf(props, "official")?.var];
  const series = [
    { label: "P&L", colour: "line", values: curve.map((point) => point[1]) },
    { label: `Live ${top} VaR`, colour: "wary-fill", values: curve.map((point) => (point[2] == null ? null : -point[2])) },
    { label: "Official VaR", colour: "bad-fill", kind: "dashed", values: curve.map(() => (official == null ? null : -official)) },
    curve.some((point) => point[3]) && { label: "Degraded", colour: "soft", kind: "marks", values: curve.map((point) => (point[3] ? point[1] : null)) },
  ].filter(Boolean);
  return html`<${Panel} title="Through the day" name="curves">${curve.length < 2
    ? html`<p class="soft">The curves start once prices have come.</p>`
    : html`<${Chart} label="Today's P&L, with VaR drawn as a loss" times=${curve.map((point) => point[0])} series=${series} />`}<//>`;
}

function Limits({ desk, book, name, own }) {
  const sized = (title, value, more) => number(title, value, { show: (limit) => (value(limit) == null && title !== "Value" ? "" : limitAmount(limit, value(limit))), ...more });
  const columns = [
    text("Limit", limitName, {
      show: (limit) => html`${named(limitName(limit))}${limit.raised_until && html`<div class="soft">raised until ${moment(limit.raised_until)}</div>`}`,
    }),
    sized("Value", (limit) => limit.value),
    sized("Warning", (limit) => limit.warn, { wide: true }),
    sized("Max", (limit) => limit.max),
    number("Used", (limit) => limit.utilization, { show: (limit) => html`<${Meter} use=${limit.utilization} tone=${limitTone(limit)} />` }),
    own.limits.some((limit) => "chance" in limit) &&
      number("Chance by the close", (limit) => limit.chance, { show: (limit) => ("chance" in limit ? chance(limit.chance) : "") }),
  ].filter(Boolean);
  return html`<${Panel} title="Limits"><${Table} name="limits" columns=${columns} rows=${own.limits} empty="None are set." />
    ${own.limits.length > 0 && may(desk, "trader") && html`<details><summary>Raise a limit</summary>
      <${RaiseForm} desk=${desk} book=${book} portfolio=${name} limits=${own.limits} /></details>`}<//>`;
}

function Members({ desk, own, detail }) {
  if (!own.members) return null;
  const rows = Object.entries(own.members).map(([name, member]) => ({ name, node: findNode(desk, name), ...member, top: member.risk.at(-1) }));
  const benefit = own.diversification.at(-1);
  const columns = [
    text("Member", (row) => row.name, {
      show: ({ name, node }) => {
        const only = node?.portfolio ? node : node?.members.length === 1 && node.members[0];
        return only ? html`<a href=${portfolioLink(only.book, only.portfolio)}>${named(name)}</a>` : named(name);
      },
    }),
    number("Day's P&L", (row) => row.pnl.actual, { show: (row) => signed(row.pnl.actual) }),
    number("Gross", (row) => row.gross, { wide: true }),
    number("VaR alone", (row) => row.top.var),
    number("Part of VaR", (row) => row.top.contribution?.var ?? null),
  ];
  return html`<${Panel} title="Members, at ${level(detail.levels.at(-1))}"><${Table} name="members" columns=${columns} rows=${rows} />
    <p class="benefit">Diversification saves <b>${amount(benefit.var)}</b> of VaR.
      ${benefit.stagger > 1.005 && html` <span class="soft">The total's figures are raised by ${share(benefit.stagger - 1)}, since its markets close at different hours.</span>`}</p><//>`;
}

function Contributors({ book, name, detail }) {
  const rows = detail.holdings.filter((each) => each.var != null).sort((a, b) => Math.abs(b.var) - Math.abs(a.var));
  const columns = [text("Instrument", (row) => row.symbol), number("Part of VaR", (row) => row.var), number("Day's P&L", (row) => row.pnl, { show: (row) => signed(row.pnl) })];
  return rows.length > 0 && html`<${Panel} title="Largest parts of the live ${level(detail.levels.at(-1))} VaR">
    <${Table} name="contributors" columns=${columns} rows=${rows.slice(0, 5)} />
    <p><a href=${portfolioLink(book, name, "positions")}>All positions</a></p><//>`;
}

function Stress({ own }) {
  const rows = [...Object.entries(own.stress.scenarios), ...own.stress.worst_days.map(({ day, loss }) => [`As on ${day}`, loss])];
  const columns = [text("Scenario", ([scenario]) => scenario), number("Loss", ([, loss]) => loss)];
  return rows.length > 0 && html`<${Panel} title="Stress"><${Table} name="stress" columns=${columns} rows=${rows} /><//>`;
}
