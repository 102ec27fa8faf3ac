// Everything below the headline: what isn't running, the incidents, and then each book.

import { byTone, delay, openIncidents, portfolioTone } from "./attention.js";
import { h, named } from "./dom.js";
import { incidentsPanel } from "./incidents.js";
import { portfolioCard } from "./portfolio.js";
import { duration, moment, secondsBetween } from "./words.js";

export function deskView(desk) {
  const open = openIncidents(desk);
  const stopped = Object.entries(desk.stopped).map(([name, why]) => [
    h("b", named(name), " is stopped, and nothing watches its limits: "), named(why),
  ]);
  const late = Object.values(desk.books)
    .filter((book) => delay(desk, book))
    .map((book) => [h("b", named(book.book), " is out of date: "), delay(desk, book)]);
  const problems = desk.problems.map((problem) => [h("b", "The worker is not ready: "), named(problem)]);
  const elsewhere = desk.elsewhere.length > 0 && [
    h("b", "Not shown here: "),
    desk.elsewhere.map((name) => h("span.item", named(name))),
    ". Each is with another worker, or isn't running.",
  ];
  // The three parts are always there, so that an update never shifts one into another's place.
  return [
    h("div", { id: "notices" }, notice("bad", [...stopped, ...late]), notice("wary", problems), notice("noted", elsewhere ? [elsewhere] : [])),
    h("div", open.length > 0 && incidentsPanel(open)),
    h("div", Object.values(desk.books).map((book) => bookView(desk, book))),
  ];
}

const notice = (tone, lines) => lines.length > 0 && h(`ul.notice.${tone}`, lines.map((line) => h("li", line)));

function bookView(desk, book) {
  const portfolios = Object.entries(book.portfolios).sort(([, a], [, b]) => byTone(portfolioTone(a), portfolioTone(b)));
  const late = delay(desk, book) !== null;
  const failures = book.models
    .filter(({ failure }) => failure)
    .map(({ model, failure }) => [h("b", "The last fit of ", named(model), " failed: "), named(failure)]);
  return h(
    "section.book",
    h("div.title", h("h2", named(book.book)), h("p.soft.age", facts(desk, book).map((fact) => h("span.fact", fact)))),
    h("div", notice("wary", failures)),
    h("div.portfolios", portfolios.map(([name, portfolio]) => portfolioCard(book, name, portfolio, late))),
  );
}

/** Ages use the worker's clock, since the reader's may be wrong. Under event time, today's date says nothing. */
function facts(desk, book) {
  let tick = "No tick yet";
  if (book.last_tick) {
    const wall = desk.clock === "wall";
    tick = `Last tick ${wall ? `${duration(secondsBetween(book.last_tick, desk.time))} ago` : moment(book.last_tick)}`;
  }
  return [h("b", tick), `Day ${book.day}, closing at ${book.next_close.slice(11, 16)} UTC`, ["Model ", named(book.model)]];
}
