// What on the desk needs a person, and how badly.

import { count, duration, incidentName, level, limitAmount, moment, ownerName, secondsBetween } from "./words.js";

/** From the worst down. Each is also a class in the style sheet. */
export const TONES = ["bad", "wary", "noted", "good"];
export const byTone = (a, b) => TONES.indexOf(a) - TONES.indexOf(b);

const OVERDUE_SECONDS = 60;

export function incidentTone(incident) {
  if (incident.acknowledged) return "noted";
  return incident.severity === "limit" ? "bad" : "wary";
}

export function limitTone({ value, warn, max }) {
  const past = (threshold) => threshold != null && value > threshold;
  return past(max) ? "bad" : past(warn) || value == null ? "wary" : "plain";
}

/** One that can't be measured comes first. */
export const worstLimit = ({ limits }) => [...limits].sort((a, b) => (b.utilization ?? 1e99) - (a.utilization ?? 1e99))[0];

/** An incident keeps the value of its last event, and this is the one now. */
export function currentValue(portfolio, incident) {
  if (incident.kind !== "limit") return -portfolio.pnl.hypothetical;
  return portfolio.limits.find((limit) => limit.name === incident.limit)?.value ?? incident.value;
}

/** The books to draw: those that are watched, and the last figures of those that no longer are. */
export const shownBooks = (desk) => Object.values({ ...desk.unwatched, ...desk.books });

/** Every open incident, the worst first. */
export function openIncidents(desk) {
  const open = shownBooks(desk).flatMap((book) =>
    Object.values(book.portfolios).flatMap((portfolio) =>
      portfolio.incidents.map((incident) => ({ book, portfolio, incident, tone: incidentTone(incident) })),
    ),
  );
  const size = ({ portfolio, incident }) => currentValue(portfolio, incident) / incident.threshold;
  return open.sort((a, b) => byTone(a.tone, b.tone) || (b.incident.kind === "limit") - (a.incident.kind === "limit") || size(b) - size(a));
}

/** Why a book's figures may be out of date although the worker answers, or null. */
export function delay(desk, book) {
  if (!Object.hasOwn(desk.books, book.book)) return desk.problems.length ? "this worker has lost Kafka" : "no worker reports it";
  const overdue = secondsBetween(book.next_close, desk.time) - book.grace_seconds;
  if (desk.clock === "wall" && overdue > OVERDUE_SECONDS) return `the close of ${book.day} is ${duration(overdue)} overdue`;
  if (!book.out_of_date || !book.read_to) return null;
  return `its input is read only to ${duration(secondsBetween(book.read_to, desk.time))} behind the clock`;
}

function unwatched(desk, open) {
  const known = shownBooks(desk).map((book) => book.read_to).filter(Boolean).sort()[0];
  const rest = [
    desk.problems.length ? "The worker has lost Kafka" : "No worker reports any book",
    known ? `The figures below are from ${moment(known)}` : "The figures below are the last that it had",
    open.length > 0 && `${count(open.length, "incident was", "incidents were")} open`,
  ];
  return { tone: "bad", title: "No limit is being watched", rest: rest.filter(Boolean) };
}

/** Where the largest trouble is, and how large. */
function worst(desk, open) {
  return open.slice(0, 1).map(({ book, portfolio, incident }) => {
    const [value, threshold] = [currentValue(portfolio, incident), incident.threshold].map((size) => limitAmount(incident, size));
    return `${ownerName(desk, book.book, incident.portfolio)}, ${incidentName(incident)}: ${value} against ${threshold}`;
  });
}

/** The desk in one line, with the rest of what there is to say below it. */
export function summary(desk) {
  const books = Object.values(desk.books);
  const open = openIncidents(desk);
  if (desk.standing_by) {
    return { tone: "noted", title: "This worker is standing by", rest: ["It takes the books over when the last worker of the older release stops"] };
  }
  if (Object.keys(desk.unwatched).length && !books.length) return unwatched(desk, open);
  const waiting = (kind, tone) => open.filter((entry) => entry.tone === tone && entry.incident.kind === kind);
  const pastVar = waiting("var_exceeded", "bad");
  const topLevels = new Set(pastVar.map(({ incident }) => level(incident.level)));
  const top = topLevels.size === 1 ? `${[...topLevels][0]} VaR` : "VaR";
  const portfolios = books.flatMap((book) => Object.values(book.portfolios));
  const failing = portfolios.filter(({ passed, zone }) => passed === false || (passed && zone === "red"));
  const amber = portfolios.filter(({ passed, zone }) => passed && zone === "amber");
  const findings = [
    ["bad", waiting("limit", "bad").length, "limit breached", "limits breached"],
    ["bad", pastVar.length, `loss past ${top}`, `losses past ${top}`],
    ["bad", new Set(books.flatMap((book) => book.stale)).size, "price stale", "prices stale"],
    ["bad", Object.keys(desk.stopped).length, "book stopped", "books stopped"],
    ["bad", Object.keys(desk.unwatched).length + desk.missing.length, "book not watched", "books not watched"],
    ["bad", books.filter((book) => delay(desk, book)).length, "book out of date", "books out of date"],
    ["wary", books.filter((book) => book.silent_seconds).length, "book gets no prices", "books get no prices"],
    ["wary", books.filter((book) => book.degraded).length, "book with degraded figures", "books with degraded figures"],
    ["wary", open.filter(({ tone }) => tone === "wary").length, "warning", "warnings"],
    ["wary", desk.problems.length, "problem with the worker", "problems with the worker"],
    ["noted", portfolios.flatMap(({ requests }) => requests).length, "raise awaits approval", "raises await approval"],
    ["noted", open.filter(({ tone }) => tone === "noted").length, "acknowledged incident still open", "acknowledged incidents still open"],
    ["noted", failing.length, "portfolio whose model fails its backtest", "portfolios whose model fails its backtest"],
  ].filter(([, number]) => number > 0);
  const said = (chosen) => chosen.map(([, ...words]) => count(...words));
  const asides = amber.length ? [`${count(amber.length, "portfolio")} with an amber backtest`] : [];
  if (!books.length && desk.problems.length && !Object.keys(desk.stopped).length) {
    return { tone: "bad", title: "No limit is being watched here", rest: ["The worker is not ready", ...asides] };
  }
  if (findings.length) {
    const tone = findings[0][0];
    const title = said(findings.filter(([other]) => other === tone)).join(", ");
    return { tone, title, rest: [...worst(desk, open), ...said(findings.filter(([other]) => other !== tone)), ...asides] };
  }
  const clear = `No open incident in ${count(portfolios.length, "portfolio")}`;
  if (books.some((book) => !book.last_tick)) {
    return { tone: "noted", title: "Waiting for the first prices", rest: [clear, ...asides] };
  }
  return { tone: "good", title: "All clear", rest: [clear, ...asides] };
}
