// The desk's rejected messages, and its audit trail.

import { usePolled } from "./api.js";
import { ActionForm, Field, may } from "./forms.js";
import { html, named, notice, Panel, tag } from "./html.js";
import { number, Table, text } from "./table.js";
import { moment, quantity } from "./words.js";

/** A total lacks its members' messages too, under their names. Those are dealt with in the member. */
export function openRejections(desk) {
  const rows = Object.values(desk.books).flatMap((book) => book.rejections.map((each) => ({ book: book.book, ...each })));
  const own = new Set(rows.map((row) => `${row.book}/${row.rejection}`));
  return rows.filter((row) => !own.has(row.rejection));
}

export function Rejected({ desk }) {
  const { data, lost } = usePolled("api/rejected", { pause: 10000 });
  const advice = (row) => data?.advice[row.cause];
  const dismiss = (row) => html`<${ActionForm} book=${row.book} name="Dismiss ${row.rejection}" request=${({ reason }) => ["dismiss", { rejection: row.rejection, reason }]}>
    <${Field} label="Why the figures are right without it" name="reason" /><button>Dismiss</button><//>`;
  const open = [
    text("Message", (row) => [row.book, row.portfolio, row.trade_id && `trade ${row.trade_id}`, row.symbol].filter(Boolean).join(" · ")),
    text("Name", (row) => row.rejection, { wide: true }),
    text("Why", (row) => row.reason),
    text("What to do", advice, { show: (row) => html`${advice(row)}${may(desk, "risk") && dismiss(row)}` }),
  ];
  const recent = [
    text("Cause", (row) => row.cause),
    text("Why", (row) => row.reason),
    text("What to do", advice),
    text("From", ({ origin }) => origin && `${origin.topic}/${origin.partition} at ${origin.offset}`, { wide: true }),
    text("Message", (row) => row.message, { wide: true, show: (row) => html`<code>${row.message.slice(0, 300)}</code>` }),
  ];
  return html`
    <${Panel} title="Rejected messages that leave figures in doubt">
      <${Table} name="open" columns=${open} rows=${openRejections(desk)} id=${(row) => row.book + row.rejection} /><//>
    <${Panel} title="The latest rejected messages">${notice("bad", lost ? [lost] : [])}
      <${Table} name="rejected" columns=${recent} rows=${[...(data?.rejected ?? [])].reverse()} /><//>`;
}

export function Audit() {
  const { data, lost } = usePolled("api/audit", { pause: 5000 });
  const about = (line) => [
    line.incident, line.limit, line.max && `to ${quantity(line.max)} until ${moment(line.until)}`, line.cause && `cause: ${line.cause}`, line.subject,
  ].filter(Boolean).join(" · ");
  const columns = [
    text("When", (line) => line.at ?? line.time, { show: (line) => moment(line.at ?? line.time) }),
    text("Who", (line) => line.by, { show: (line) => html`${named(line.by)} ${!line.verified && tag("noted", "not verified")}` }),
    text("Verified", (line) => String(line.verified), { filed: true }),
    text("Action", (line) => line.action, { show: (line) => html`${line.action} ${line.refused && tag("bad", "refused")}` }),
    text("Where", (line) => [line.book, line.portfolio].filter(Boolean).join("/"), { wide: true }),
    text("What", about, { wide: true }),
    text("Why", (line) => line.reason, { show: (line) => html`${named(line.reason)}${line.refused && html`<div class="soft">${named(line.refused)}</div>`}` }),
    text("Refused", (line) => line.refused, { filed: true }),
    number("Max", (line) => line.max, { filed: true }),
    text("Id", (line) => line.id, { filed: true }),
  ];
  return html`<${Panel} title="Audit trail">${notice("bad", lost ? [lost] : [])}
    <${Table} name="audit" columns=${columns} rows=${[...(data?.audit ?? [])].reverse()} id=${(line) => `${line.book}/${line.id}`} empty="Nobody has acted yet." /><//>`;
}
