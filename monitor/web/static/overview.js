// The first screen: the firm as one table, with what is most used first.

import { delay, incidentTone, limitTone, shownBooks, worstLimit } from "./attention.js";
import { Meter } from "./charts.js";
import { html, named, notice, Panel, tag } from "./html.js";
import { Cleared, openIncidentsTable, Requests, useRecent } from "./incidents.js";
import { portfolioLink } from "./links.js";
import { number, Table, text } from "./table.js";
import { amount, count, duration, level, limitAmount, limitName, signed } from "./words.js";

export function Overview({ desk }) {
  const books = Object.fromEntries(shownBooks(desk).map((book) => [book.book, book]));
  const rows = desk.tree.flatMap((node) => flattened(node, [], books));
  const recent = useRecent();
  const last = ({ node }) => Object.values(recent[node.book]?.results ?? {}).find((result) => result.portfolio === node.portfolio);
  const states = (row) => (row.node.kind === "book" ? [] : statesOf(desk, row.book, row.own));
  const tags = (row) => states(row).map(([tone, words]) => tag(tone, words));
  const columns = [
    text("Name", ({ node }) => node.name, {
      show: (row) => html`<div class="branch" style=${{ "--depth": row.above.length }}>
        ${row.node.portfolio ? html`<a href=${portfolioLink(row.node.book, row.node.portfolio)}>${named(row.node.name)}</a>` : named(row.node.name)}
        <span class="soft currency"> ${row.node.currency}</span>
        <div class="narrow">${tags(row)}</div>
      </div>`,
    }),
    text("Currency", ({ node }) => node.currency, { filed: true }),
    text("State", (row) => states(row).map(([, words]) => words).join(", "), { wide: true, show: tags }),
    number("Day's P&L", (row) => row.pnl, { show: (row) => html`<span class="pnl">${signed(row.pnl)}</span>` }),
    rows.some(last) && number("Last day", (row) => last(row)?.actual_pnl, {
      wide: true,
      show: (row) => last(row) && html`<a class="last ${last(row).exceeded ? "bad toned" : "soft"}" title=${last(row).day}
        href=${portfolioLink(row.node.book, row.node.portfolio, "days")}>${signed(last(row).actual_pnl)}${last(row).exceeded && " past VaR"}${last(row).degraded && " (degraded)"}</a>`,
    }),
    number("Live VaR", ({ node }) => (node.portfolio ? node.var : undefined), {
      wide: true,
      show: ({ node, book }) => node.portfolio && html`${amount(node.var)}${book && html` <span class="soft">${level(book.level)}</span>`}`,
    }),
    number("Live ES", ({ node }) => (node.portfolio ? node.es : undefined), { wide: true }),
    text("Nearest limit", ({ limit }) => limit && limitName(limit), {
      wide: true,
      show: ({ limit, own }) => limit
        ? html`${named(limitName(limit))} <span class="soft amounts">${limitAmount(limit, limit.value)} of ${limitAmount(limit, limit.max ?? limit.warn)}</span>`
        : own && html`<span class="soft">None set</span>`,
    }),
    number("Used", ({ limit }) => limit?.utilization, {
      show: ({ limit }) => limit && html`<${Meter} use=${limit.utilization} tone=${limitTone(limit)} />`,
    }),
  ].filter(Boolean);
  const incidents = openIncidentsTable(desk);
  return html`
    <${Panel}><${Table} name="firm" columns=${columns} rows=${rows} id=${(row) => JSON.stringify([row.above, row.node.name])}
      tone=${(row) => `${row.node.kind} ${row.book && !Object.hasOwn(desk.books, row.node.book) ? "old" : ""}`} /><//>
    <${Requests} desk=${desk} />
    ${incidents && html`<${Panel} title="Open incidents">${incidents}<//>`}
    ${doubts(desk)}
    <${Cleared} desk=${desk} recent=${recent} />`;
}

/** A book with one portfolio takes one row. */
function flattened(node, above, books) {
  if (node.kind === "book" && node.members.length === 1) return flattened(node.members[0], above, books);
  const book = Object.hasOwn(books, node.book) ? books[node.book] : null;
  const own = book && Object.hasOwn(book.portfolios, node.portfolio) ? book.portfolios[node.portfolio] : null;
  const parts = node.members.map((member) => member.pnl);
  const pnl = node.portfolio ? node.pnl : parts.includes(null) ? null : parts.reduce((sum, part) => sum + part, 0);
  const row = { node, above, book, own, pnl, limit: own && worstLimit(own) };
  return [row, ...node.members.flatMap((member) => flattened(member, [...above, node.name], books))];
}

/** Each is a tone and some words. */
export function statesOf(desk, book, own) {
  if (!own) return [["bad", "Not watched"]];
  const tones = own.incidents.map(incidentTone);
  const number = (tone) => tones.filter((other) => other === tone).length;
  const states = [
    !Object.hasOwn(desk.books, book.book) ? ["bad", "Not watched"] : delay(desk, book) && ["bad", "Out of date"],
    number("bad") > 0 && ["bad", count(number("bad"), "breach", "breaches")],
    number("wary") > 0 && ["wary", count(number("wary"), "warning")],
    number("noted") > 0 && ["noted", `${number("noted")} acknowledged`],
    book.silent_seconds && ["wary", "No prices"],
    own.degraded && ["wary", "Degraded"],
  ].filter(Boolean);
  return states.length ? states : [["good", "Clear"]];
}

/** What isn't running, or isn't live. */
export function Notices({ desk }) {
  const about = (name, words, why) => html`<b>${named(name)} ${words}</b> ${named(why)}`;
  const bad = [
    ...Object.entries(desk.stopped).map(([name, why]) => about(name, "is stopped, and nothing watches its limits:", why)),
    ...shownBooks(desk).filter((book) => delay(desk, book)).map((book) => about(book.book, "is out of date:", delay(desk, book))),
    ...(desk.standing_by ? [] : desk.missing).map((name) => about(name, "is not reported:", "it is still opening, or no worker has it")),
  ];
  const wary = [
    ...Object.values(desk.books).filter((book) => book.silent_seconds)
      .map((book) => about(book.book, "gets no prices:", `none for ${duration(book.silent_seconds)}, far longer than is usual`)),
    ...desk.problems.map((problem) => html`<b>This worker is not ready:</b> ${named(problem)}`),
  ];
  return html`<div id="notices">${notice("bad", bad)}${notice("wary", wary)}</div>`;
}

function doubts(desk) {
  const rows = Object.values(desk.books).flatMap((book) => book.degraded_reasons.map((reason) => ({ book: book.book, reason })));
  const columns = [text("Book", (row) => row.book), text("Doubt", (row) => row.reason)];
  return rows.length > 0 && html`<${Panel} title="Why figures are degraded"><${Table} name="doubts" columns=${columns} rows=${rows} /><//>`;
}
