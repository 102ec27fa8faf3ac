// One portfolio or total, and its views.

import { bookPath, usePolled } from "./api.js";
import { shownBooks } from "./attention.js";
import { Days } from "./days.js";
import { html, named, notice, tag } from "./html.js";
import { Incidents } from "./incidents.js";
import { portfolioLink } from "./links.js";
import { statesOf } from "./overview.js";
import { Positions } from "./positions.js";
import { Today } from "./today.js";
import { Trade } from "./trade.js";
import { amount, duration, moment, ownerName, secondsBetween } from "./words.js";

/** Each is given `desk`, `book`, `name`, the portfolio's status as `own`, and all its `detail`. */
const VIEWS = {
  today: ["Today", Today],
  positions: ["Positions", Positions],
  days: ["Past days", Days],
  incidents: ["Incidents", Incidents],
  trade: ["Try a trade", Trade],
};

export function Portfolio({ desk, book, name, view }) {
  const { data: detail, lost, status } = usePolled(bookPath(book, "portfolios", name));
  const brief = shownBooks(desk).find((each) => each.book === book);
  const own = detail?.portfolios[name];
  const [, View] = Object.hasOwn(VIEWS, view) ? VIEWS[view] : VIEWS.today;
  const left = Object.entries(own?.unmodelled ?? {}).map(([symbol, { quantity, exposure }]) =>
    html`Left out of VaR: ${named(symbol)}, quantity ${amount(quantity)}, exposure ${amount(exposure)}`);
  return html`<div class="portfolio">
    <div class="title">
      <h2>${named(ownerName(desk, book, name))}</h2>
      ${status !== 404 && statesOf(desk, brief, brief && (own ?? brief.portfolios[name])).map(([tone, words]) => tag(tone, words))}
      ${brief && html`<p class="soft age">${facts(desk, brief).map((fact) => html`<span class="fact">${fact}</span>`)}</p>`}
    </div>
    <nav class="tabs" aria-label="Views of the portfolio">${Object.entries(VIEWS).map(([key, [title, each]]) =>
      html`<a href=${portfolioLink(book, name, key)} aria-current=${each === View ? "page" : null}>${title}</a>`)}</nav>
    ${notice("bad", lost ? [html`<b>${own ? "These figures are not live:" : "No figures:"}</b> ${named(lost)}`] : [])}
    ${own && html`<div class=${lost ? "old" : ""}>
      ${notice("wary", [...own.degraded_reasons.map(named), ...left])}
      ${notice("noted", (own.notes ?? []).map(named))}
      <${View} desk=${desk} book=${book} name=${name} own=${own} detail=${detail} />
    </div>`}
  </div>`;
}

/** Ages use the worker's clock, since the reader's may be wrong. Under event time, today's date says nothing. */
function facts(desk, book) {
  let tick = "No tick yet";
  if (book.last_tick) {
    tick = `Last tick ${desk.clock === "wall" ? `${duration(secondsBetween(book.last_tick, desk.time))} ago` : moment(book.last_tick)}`;
  }
  return [tick, `Day ${book.day}, closing at ${book.next_close.slice(11, 16)} UTC`, html`Model ${named(book.model)}`, `In ${book.currency}`];
}
