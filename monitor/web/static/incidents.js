// Incidents, open and cleared, each with its story; and the raises that await approval.

import { bookPath, usePolled } from "./api.js";
import { currentValue, incidentTone, openIncidents, shownBooks } from "./attention.js";
import { ActionForm, IncidentForm, may, RaiseForm } from "./forms.js";
import { html, named, notice, Panel, tag } from "./html.js";
import { place, portfolioLink } from "./links.js";
import { number, Table, text } from "./table.js";
import { incidentName, limitAmount, moment, ownerName, price, quantity, signedShare } from "./words.js";

const STEPS = { request: "raise asked for", raise: "limit raised", approve: "raise approved", decline: "raise declined" };

const CLEARED = text("Cleared", ({ incident }) => incident.cleared, { wide: true, show: ({ incident }) => incident.cleared && moment(incident.cleared) });

function state(incident) {
  if (incident.cleared) return ["good", "Cleared"];
  return [incidentTone(incident), incident.acknowledged ? "Acknowledged" : incident.severity === "limit" ? "Breach" : "Warning"];
}

/** Each row has a `book`, an `incident` and its `value` now. */
function columns(desk, ...more) {
  const sized = (title, value, rest) => number(title, value, { show: (row) => limitAmount(row.incident, value(row)), ...rest });
  return [
    text("Incident", ({ incident }) => incidentName(incident), {
      show: ({ book, incident }) => html`<a href=${portfolioLink(book, incident.portfolio, "incidents", { incident: incident.incident })}>
        ${named(ownerName(desk, book, incident.portfolio))}: ${named(incidentName(incident))}</a>
        <div class="narrow soft">${moment(incident.opened)}</div>`,
    }),
    text("Where", ({ book, incident }) => ownerName(desk, book, incident.portfolio), { filed: true }),
    text("Id", ({ incident }) => incident.incident, { filed: true }),
    text("State", ({ incident }) => state(incident)[1], { show: (row) => html`${tag(...state(row.incident))}${standing(row)}` }),
    sized("Value", ({ value }) => value),
    sized("Threshold", ({ incident }) => incident.threshold, { wide: true }),
    text("Opened", ({ incident }) => incident.opened, { wide: true, show: ({ incident }) => moment(incident.opened) }),
    text("Last set off by", ({ incident }) => triggerWords(incident.trigger), { wide: true }),
    ...more,
  ];
}

function standing({ incident, value }) {
  if (incident.cleared) return null;
  return html`
    ${incident.acknowledged && html`<div class="soft acknowledged">by ${named(incident.by)}${!incident.verified && " (not verified)"}: ${named(incident.reason)}</div>`}
    ${value <= (incident.severity === "limit" ? incident.threshold : Math.max(incident.threshold, incident.max ?? 0)) && html`<div class="soft clears">
      Back under its threshold. It clears below ${limitAmount(incident, incident.clears_at)}.</div>`}`;
}

export function triggerWords(trigger) {
  if (!trigger) return "";
  const { kind, symbol, previous } = trigger;
  if (kind === "trade" && !trigger.quantity) return `the cancellation of trade ${trigger.trade_id}`;
  if (kind === "trade") return `trade ${trigger.trade_id}: ${trigger.quantity > 0 ? "bought" : "sold"} ${quantity(Math.abs(trigger.quantity))} ${symbol} at ${price(trigger.price)}`;
  if (kind === "position") return symbol ? `${symbol} set to ${quantity(trigger.quantity)}` : "a snapshot of the positions";
  if (kind === "move") return `${symbol} at ${price(trigger.price)}, ${previous > 0 ? signedShare(trigger.price / previous - 1) : `from ${price(previous)}`} on the day`;
  return "the day's forecast or a new limit";
}

export function openIncidentsTable(desk) {
  const rows = openIncidents(desk).map(({ book, portfolio, incident }) => ({ book: book.book, incident, value: currentValue(portfolio, incident) }));
  return rows.length > 0 && html`<${Table} name="incidents" columns=${columns(desk)} rows=${rows} id=${(row) => row.book + row.incident.incident} />`;
}

export const useRecent = () => usePolled("api/recent", { pause: 5000 }).data?.books ?? {};

export function Cleared({ desk, recent }) {
  const rows = Object.entries(recent).flatMap(([book, { cleared }]) => cleared.map((incident) => ({ book, incident, value: incident.peak })))
    .sort((a, b) => Date.parse(b.incident.cleared) - Date.parse(a.incident.cleared));
  return rows.length > 0 && html`<${Panel} title="Cleared today or on the last day">
    <${Table} name="cleared" columns=${columns(desk, CLEARED)} rows=${rows} id=${(row) => row.book + row.incident.incident} /><//>`;
}

export function AllIncidents({ desk }) {
  const recent = useRecent();
  const owners = shownBooks(desk).flatMap((book) => Object.keys(book.portfolios).map((name) => [book.book, name]));
  return html`<${Requests} desk=${desk} />
    <${Panel} title="Open incidents">${openIncidentsTable(desk) || html`<p class="soft">None.</p>`}<//>
    <${Cleared} desk=${desk} recent=${recent} />
    <${Panel} title="All that each has had"><p class="links">
      ${owners.map(([book, name]) => html`<a href=${portfolioLink(book, name, "incidents")}>${named(ownerName(desk, book, name))}</a>`)}
    </p><//>`;
}

export function Requests({ desk, only = () => true }) {
  const rows = Object.values(desk.books).flatMap((book) =>
    Object.entries(book.portfolios).filter(([name]) => only(book.book, name)).flatMap(([name, { requests, limits }]) =>
      requests.map((request) => ({ book: book.book, name, request, limit: limits.find((each) => each.name === request.limit) ?? {} }))));
  const answer = (request) => ({ action }) => ["approve", { request: request.request, approved: action === "yes" }];
  return rows.length > 0 && html`<${Panel} title="Raises that await approval" name="requests">
    ${rows.map(({ book, name, request, limit }) => html`<div class="request" key=${request.request}>
      <p><b>${named(request.by)}</b>${!request.verified && " (not verified)"} asks to raise ${named(request.limit)} of ${named(ownerName(desk, book, name))}
        ${" "}from ${limitAmount(limit, limit.max ?? limit.warn)} to <b>${limitAmount(limit, request.max)}</b> until ${moment(request.until)}: ${named(request.reason)}</p>
      ${may(desk, "risk") && html`<${ActionForm} book=${book} name="Answer the request" request=${answer(request)}>
        <button value="yes" class="main">Approve</button><button value="no">Decline</button><//>`}
    </div>`)}
  <//>`;
}

export function Incidents({ desk, book, name, own }) {
  const { data, lost } = usePolled(`${bookPath(book, "incidents")}?${new URLSearchParams({ portfolio: name })}`);
  const stories = new Map((data?.incidents ?? []).map((story) => [story.incident, story]));
  for (const open of own.incidents) stories.set(open.incident, { story: [], ...stories.get(open.incident), ...open, cleared: null });
  const rows = [...stories.values()].reverse().sort((a, b) => !!a.cleared - !!b.cleared)
    .map((incident) => ({ book, incident, value: incident.cleared ? incident.peak : currentValue(own, incident) }));
  const chosen = rows.find(({ incident }) => incident.incident === place().query.get("incident"));
  const more = [
    text("Cause", ({ incident }) => incident.cause, { wide: true }),
    CLEARED,
  ];
  return html`${notice("bad", lost ? [`The past incidents are not live. ${lost}`] : [])}
    ${chosen && html`<${Story} key=${chosen.incident.incident} desk=${desk} row=${chosen} own=${own} />`}
    <${Panel} title="Incidents"><${Table} name="incidents" columns=${columns(desk, ...more)} rows=${rows} id=${(row) => row.incident.incident} />
      ${rows.some(({ incident }) => incident.cleared) && html`<p class="soft">A cleared incident shows the highest value among its events.</p>`}<//>`;
}

function Story({ desk, row, own }) {
  const { book, incident, value } = row;
  const size = (title, read) => number(title, read, { wide: title !== "Value", show: (line) => (read(line) == null ? "" : limitAmount(incident, read(line))) });
  const said = (line) => [
    triggerWords(line.trigger),
    line.by && `${line.by}${line.verified ? "" : " (not verified)"}${line.reason ? `: ${line.reason}` : ""}`,
    line.cause && `cause: ${line.cause}`,
    line.max && `to ${limitAmount(incident, line.max)} until ${moment(line.until)}`,
  ].filter(Boolean).join(" · ");
  const lines = [
    text("Time", (line) => line.time, { show: (line) => moment(line.time) }),
    text("Step", (line) => STEPS[line.step] ?? line.step),
    size("Value", (line) => line.value),
    size("Threshold", (line) => line.threshold),
    text("What", said),
  ];
  const limits = own.limits.filter((limit) => limit.name === incident.limit);
  const curable = !incident.cleared && limits.some((limit) => !["loss", "drawdown"].includes(limit.measure));
  return html`<${Panel} name="story" title=${html`${named(incidentName(incident))} ${tag(...state(incident))}`}>
    <p>${incident.cleared ? "It reached" : "It stands at"} <b>${limitAmount(incident, value)}</b> against ${limitAmount(incident, incident.threshold)}.
      ${incident.covers && !incident.cleared && ` The acknowledgement covers ${limitAmount(incident, incident.covers)}.`}
      ${" "}<code class="soft">${incident.incident}</code></p>
    ${standing(row)}
    ${incident.contributors.length > 0 && html`<p class="soft">Largest parts: ${incident.contributors.map((part) => html`<span class="item">${named(part.symbol)} ${limitAmount(incident, part.value)}</span>`)}</p>`}
    <${Table} name="story" columns=${lines} rows=${incident.story} empty="Its events are on their way." />
    ${curable && html`<p><a href=${portfolioLink(book, incident.portfolio, "trade", { limit: incident.limit })}>Find the smallest trade that gets back under it</a></p>`}
    <${IncidentForm} desk=${desk} book=${book} incident=${incident} />
    ${!incident.cleared && limits.length > 0 && may(desk, "trader") && html`<${RaiseForm} desk=${desk} book=${book} portfolio=${incident.portfolio} limits=${limits} />`}
  <//>`;
}
