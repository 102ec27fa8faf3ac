// What on the desk needs a person, and how badly.

import { count, duration, level, secondsBetween } from "./words.js";

/** From the worst down. Each is also a class in the style sheet. */
export const TONES = ["bad", "wary", "noted", "good"];
export const byTone = (a, b) => TONES.indexOf(a) - TONES.indexOf(b);

// A book's clock follows the wall clock every second, and a status is at most 30 s old.
const BEHIND_SECONDS = 60;

export function incidentTone(incident) {
  if (incident.acknowledged) return "noted";
  return incident.severity === "limit" ? "bad" : "wary";
}

export function portfolioTone(portfolio) {
  return [...portfolio.incidents.map(incidentTone), portfolio.degraded ? "wary" : "good"].sort(byTone)[0];
}

/** Every open incident, the worst first. */
export function openIncidents(desk) {
  const open = Object.values(desk.books).flatMap((book) =>
    Object.values(book.portfolios).flatMap((portfolio) =>
      portfolio.incidents.map((incident) => ({ book, portfolio, incident, tone: incidentTone(incident) })),
    ),
  );
  return open.sort((a, b) => byTone(a.tone, b.tone));
}

/** Why a book's figures may be out of date although the worker answers, or null. */
export function delay(desk, book) {
  if (desk.clock !== "wall") return null;
  const overdue = secondsBetween(book.next_close, desk.time) - book.grace_seconds;
  if (overdue > BEHIND_SECONDS) return `the close of ${book.day} is ${duration(overdue)} overdue`;
  const behind = secondsBetween(book.watermark ?? book.time, desk.time);
  return behind > BEHIND_SECONDS ? `its data is ${duration(behind)} behind the clock` : null;
}

/** The desk in one line, with the rest of what there is to say below it. */
export function summary(desk) {
  const books = Object.values(desk.books);
  const open = openIncidents(desk);
  const waiting = (kind, tone) => open.filter((entry) => entry.tone === tone && entry.incident.kind === kind);
  const pastVar = waiting("var_exceeded", "bad");
  const topLevels = new Set(pastVar.map(({ incident }) => level(incident.level)));
  const top = topLevels.size === 1 ? `${[...topLevels][0]} VaR` : "VaR";
  const scored = (wanted) =>
    books.flatMap((book) =>
      Object.values(book.portfolios).filter(({ backtests }) => backtests.some((test) => test.model === book.model && wanted(test))),
    );
  const failing = scored((test) => test.passed === false || (test.passed && test.zone === "red"));
  const amber = scored((test) => test.passed && test.zone === "amber");
  const findings = [
    ["bad", waiting("limit", "bad").length, "limit breached", "limits breached"],
    ["bad", pastVar.length, `loss past ${top}`, `losses past ${top}`],
    ["bad", new Set(books.flatMap((book) => book.stale)).size, "price stale", "prices stale"],
    ["bad", Object.keys(desk.stopped).length, "book stopped", "books stopped"],
    ["bad", books.filter((book) => delay(desk, book)).length, "book out of date", "books out of date"],
    ["wary", books.filter((book) => book.degraded).length, "book with degraded figures", "books with degraded figures"],
    ["wary", open.filter(({ tone }) => tone === "wary").length, "warning", "warnings"],
    ["wary", desk.problems.length, "problem with the worker", "problems with the worker"],
    ["noted", open.filter(({ tone }) => tone === "noted").length, "acknowledged incident still open", "acknowledged incidents still open"],
    ["noted", failing.length, "portfolio whose model fails its backtest", "portfolios whose model fails its backtest"],
  ].filter(([, number]) => number > 0);
  const said = (chosen) => chosen.map(([, ...words]) => count(...words));
  const unseen = desk.elsewhere.length > 0;
  const asides = [
    amber.length > 0 && `${count(amber.length, "portfolio")} with an amber backtest`,
    unseen && `${count(desk.elsewhere.length, "book")} not shown here`,
  ].filter(Boolean);
  if (findings.length) {
    const tone = findings[0][0];
    const title = said(findings.filter(([other]) => other === tone)).join(", ");
    return { tone, title, rest: [...said(findings.filter(([other]) => other !== tone)), ...asides] };
  }
  if (!books.length) return { tone: "noted", title: "This worker reports no book", rest: asides };
  const portfolios = books.flatMap((book) => Object.keys(book.portfolios));
  const clear = `No open incident in ${count(portfolios.length, "portfolio")}`;
  if (books.some((book) => !book.last_tick)) {
    return { tone: "noted", title: "Waiting for the first prices", rest: [clear, ...asides] };
  }
  return { tone: "good", title: unseen ? "All clear on this worker" : "All clear", rest: [clear, ...asides] };
}
