// The table of open incidents.

import { h, named, table, tag } from "./dom.js";
import { amount, level, limitName, moment } from "./words.js";

export function incidentsPanel(open) {
  const headings = ["", "Portfolio", "What", "Now", "Threshold", "Largest parts when raised", "Incident"];
  return h("section.panel", { id: "incidents" }, h("h2", "Open incidents"), table("incidents", headings, open.map(row)));
}

function row({ book, portfolio, incident, tone }) {
  const limit = portfolio.limits.find(({ name }) => name === incident.limit);
  const breach = incident.severity === "limit";
  // An incident keeps the value and threshold of its last event, which may be hours old.
  const now = limit ? limit.value : portfolio.pnl.hypothetical == null ? null : -portfolio.pnl.hypothetical;
  const threshold = (limit && (breach ? limit.max : limit.warn)) ?? incident.threshold;
  const what = limit
    ? [named(limitName(limit)), breach ? " over its limit" : " over its warning level"]
    : `Loss past the ${level(incident.level)} VaR`;
  const parts = incident.contributors.slice(0, 2).map(({ symbol, value }) => h("span.item", named(symbol), ` ${amount(value)}`));
  return h(
    "tr",
    h("td.grade", tag(tone, breach ? "Breach" : "Warning")),
    h("td.who", h("span.soft", named(book.book), " / "), h("b", named(incident.portfolio))),
    h("td.what", what, incident.acknowledged && acknowledgement(incident)),
    h("td.number.now", h("b", amount(now))),
    h("td.number.threshold", amount(threshold), " ", h("span.soft", named(book.currency))),
    h("td.parts", parts),
    h("td.id", h("code", incident.incident), h("div.soft", `since ${moment(incident.opened)}`)),
  );
}

function acknowledgement({ by, reason, max, until }) {
  const raised = max != null && until != null && `. Limit raised to ${amount(max)} until ${moment(until)}`;
  return h("div.acknowledged", "Acknowledged", !!by && [" by ", named(by)], !!reason && [": ", named(reason)], raised);
}
