// One portfolio's card.

import { incidentTone, portfolioTone } from "./attention.js";
import { meter, part, record } from "./charts.js";
import { h, named, table, tag } from "./dom.js";
import { amount, count, level, limitName, moment, share, signed } from "./words.js";

const MAX_CONTRIBUTORS = 5;
const ZONE_TONES = { green: "good", amber: "wary", red: "bad" };

/** `late` says that the whole book is out of date. */
export function portfolioCard(book, name, portfolio, late) {
  const risk = (basis, at) =>
    portfolio.risk.find((entry) => entry.model === book.model && entry.basis === basis && entry.level === at);
  const top = book.levels.at(-1);
  return h(
    `article.panel.portfolio.${late ? "bad" : portfolioTone(portfolio)}`,
    h("div.title", h("h3", named(name)), states(portfolio, late)),
    doubts(portfolio),
    day(book, portfolio, risk),
    limits(portfolio),
    contributors(risk("live", top)?.contributions, top),
    backtests(book, portfolio, top),
  );
}

function states({ incidents, degraded }, late) {
  const tones = incidents.map(incidentTone);
  const number = (tone) => tones.filter((other) => other === tone).length;
  const tags = [
    late && tag("bad", "Out of date"),
    number("bad") > 0 && tag("bad", count(number("bad"), "breach", "breaches")),
    number("wary") > 0 && tag("wary", count(number("wary"), "warning")),
    number("noted") > 0 && tag("noted", `${number("noted")} acknowledged`),
    degraded && tag("wary", "Degraded"),
  ].filter(Boolean);
  return tags.length ? tags : tag("good", "No incident");
}

function doubts({ degraded_reasons: reasons, unmodelled }) {
  const left = Object.entries(unmodelled).map(([symbol, { quantity, exposure }]) => [
    "Left out of VaR: ", named(symbol), `, quantity ${amount(quantity)}, exposure ${amount(exposure)}`,
  ]);
  const lines = [...reasons.map(named), ...left];
  return lines.length > 0 && h("ul.notice.wary", lines.map((line) => h("li", line)));
}

function day(book, { pnl }, risk) {
  const top = book.levels.at(-1);
  const marks = book.levels
    .map((at) => ({ at: risk("official", at)?.var, label: `${level(at)} VaR` }))
    .filter(({ at }) => at > 0);
  const [loss, limit] = [-pnl.hypothetical, risk("official", top)?.var];
  const known = pnl.hypothetical != null && limit > 0;
  const tone = known && loss > limit ? "bad" : marks.some(({ at }) => loss > at) ? "wary" : "plain";
  const against = known && loss > 0 ? `The loss is ${share(loss / limit)} of ${level(top)} VaR` : known && "No loss at these prices";
  const rows = book.levels.map((at) => {
    const cells = ["official", "live"].flatMap((basis) => [risk(basis, at)?.var, risk(basis, at)?.es]);
    return h("tr", h("td", level(at)), cells.map((value) => h("td", amount(value))));
  });
  return h(
    "section.day",
    h("div.figures",
      h("div",
        h("h4", "Day's P&L"),
        h(`div.pnl.${tone}`, h("b", signed(pnl.hypothetical)), " ", h("span.soft", named(book.currency))),
        h("div.soft.against", against),
        amount(pnl.actual) !== amount(pnl.hypothetical) && h("div.actual", `With today's trades ${signed(pnl.actual)}`),
      ),
      table("risk", ["", "Official VaR", "ES", "Live VaR", "ES"], rows),
    ),
    known && meter(loss, marks, tone),
  );
}

function limits(portfolio) {
  const rows = portfolio.limits.map((limit) => {
    const { value, warn, max, utilization } = limit;
    const past = (threshold) => threshold != null && value > threshold;
    const tone = past(max) ? "bad" : past(warn) || value == null ? "wary" : "plain";
    const marks = [warn, max].filter((at) => at != null).map((at) => ({ at }));
    return h(
      `div.row.limit.${tone}`,
      h("span", named(limitName(limit)), !!limit.raised_until && h("div.soft", `raised until ${moment(limit.raised_until)}`)),
      meter(value, marks, tone),
      h("span.number",
        h("span.soft", `${amount(value == null ? null : Math.max(value, 0))} of ${amount(max ?? warn)}`),
        h("b.use", utilization == null ? "?" : share(utilization)),
      ),
    );
  });
  return h("section", h("h4", "Limits"), rows.length ? rows : h("p.soft", "None are set."));
}

function contributors(contributions, top) {
  const all = Object.entries(contributions ?? {}).sort(([, a], [, b]) => Math.abs(b.var) - Math.abs(a.var));
  if (!all.length) return null;
  const shown = all.slice(0, MAX_CONTRIBUTORS).map(([symbol, own]) => [named(symbol), own.var]);
  const rest = all.slice(MAX_CONTRIBUTORS);
  if (rest.length) shown.push([count(rest.length, "other"), rest.reduce((sum, [, own]) => sum + own.var, 0)]);
  const values = [0, ...shown.map(([, value]) => value)];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return h(
    "section",
    h("h4", `Contributors to the live ${level(top)} VaR`),
    shown.map(([name, value]) => h("div.row.contributor", h("span", name), part(value, low, high), h("span.number", amount(value)))),
  );
}

function backtests(book, portfolio, top) {
  const days = portfolio.record;
  const fromHistory = days.filter((entry) => entry.from_history).length;
  const models = [...new Set(portfolio.backtests.map(({ model }) => model))];
  const verdicts = (model) => portfolio.backtests.filter((test) => test.model === model);
  const label = (model) => [named(model), h("span.soft", model === book.model ? " in use" : " challenger")];
  const rows = models.map((model) =>
    h("tr", h("td", label(model)), book.levels.map((at) => h("td", verdict(verdicts(model).find((test) => test.level === at))))),
  );
  const sentence = (test) =>
    h("li", h("b", named(test.model)), ` ${test.verdict}`, test.from_history > 0 && ` ${count(test.from_history, "day")} from history.`);
  return h(
    "section.backtests",
    h("h4", "Backtest"),
    days.length > 0 && [
      record(days, top),
      h("p.soft.caption",
        `Daily P&L against the ${level(top)} VaR, ${days[0].day} to ${days.at(-1).day}.`,
        fromHistory > 0 && ` Shaded: ${count(fromHistory, "day")} from history.`,
      ),
    ],
    h("div.scroll", table("verdicts", ["Model", ...book.levels.map((at) => `Days past ${level(at)}`)], rows)),
    h("details", h("summary", "The verdicts in words"), h("ul", portfolio.backtests.map(sentence))),
  );
}

function verdict(test) {
  if (!test?.observations) return h("span.soft", "No days yet");
  const tally = h("span.soft.tally", ` ${test.exceedances} of ${test.observations}`);
  if (test.passed == null) return [tag("noted", "Too few"), tally];
  const zone = test.zone === "green" ? "" : `, ${test.zone}`;
  return [test.passed ? tag(ZONE_TONES[test.zone], `Passes${zone}`) : tag("bad", `Fails${zone}`), tally];
}
