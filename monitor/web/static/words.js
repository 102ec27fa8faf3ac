// Figures and times as text. A figure that isn't known is never shown as a number.

const WHOLE = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
// Never three decimals after a whole number: 1.449 is too like 1,449.
const CENTS = new Intl.NumberFormat("en-US", { maximumFractionDigits: 2 });
const SMALL = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 3 });
const EXACT = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 10 });
const TENTHS = new Intl.NumberFormat("en-US", { style: "percent", maximumFractionDigits: 1 });
export const GREEKS = { delta: "Delta", gamma: "Gamma", vega: "Vega", theta: "Theta", dv01: "DV01", cs01: "CS01" };

const MEASURES = {
  ...GREEKS,
  var: "VaR", es: "ES", loss: "Day's loss", gross: "Gross exposure", net: "Net exposure", stress: "Stress loss",
  concentration: "Concentration", drawdown: "Drawdown",
};

export function amount(value) {
  if (value == null) return "unknown";
  const size = Math.abs(value);
  if (size < 1e-9) return "0";
  return (value < 0 ? "−" : "") + (size < 1 ? SMALL : size < 100 ? CENTS : WHOLE).format(size);
}

export const signed = (value) => (value >= 1e-9 ? "+" : "") + amount(value);

export const level = (value) => `${Number((value * 100).toPrecision(10))}%`;

/** Rounded away from 100%, so that a near miss and a narrow breach never read the same. */
export function share(ratio) {
  const percent = Number((ratio * 100).toPrecision(12));
  return `${WHOLE.format(ratio > 1 ? Math.ceil(percent) : Math.floor(percent))}%`;
}

export const count = (number, one, many = `${one}s`) => `${number} ${number === 1 ? one : many}`;

export const moment = (time) => `${time.slice(0, 10)} ${time.slice(11, 19)} UTC`;

export const secondsBetween = (earlier, later) => (Date.parse(later) - Date.parse(earlier)) / 1000;

export function duration(seconds) {
  if (seconds < 120) return `${Math.max(0, Math.floor(seconds))} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} days`;
}

/** In full. */
export const quantity = (value) => (value == null ? "unknown" : EXACT.format(value).replace("-", "−"));

export const price = (value) => quantity(value == null ? null : Number(value.toPrecision(7)));

export const signedShare = (ratio) => (ratio > 0 ? "+" : "") + TENTHS.format(ratio).replace("-", "−");

/** A chance is never shown as none or as certain, unless it is. */
export function chance(value) {
  if (value == null) return "unknown";
  return value > 0 && value < 0.01 ? "under 1%" : value < 1 && value > 0.99 ? "over 99%" : `${WHOLE.format(value * 100)}%`;
}

export const dailyVolatility = (variance) => `${SMALL.format(100 * Math.sqrt(variance))}%`;

/** A value of a limit or an incident. A loss that is a gain is none. */
export function limitAmount({ measure }, value) {
  if (value != null && ["concentration", "chance"].includes(measure)) return TENTHS.format(value);
  return amount(value != null && measure === "loss" ? Math.max(value, 0) : value);
}

/** A limit by its measure, with its own name if the desk file gives it one. */
export function limitName(limit) {
  const official = limit.basis === "official";
  const measure = MEASURES[limit.measure] ?? limit.measure;
  const days = limit.horizon > 1 ? `${limit.horizon}-day ` : "";
  const words = limit.level == null
    ? measure + (official ? " at the close" : "")
    : `${official ? "Official" : "Live"} ${days}${level(limit.level)} ${measure}`;
  const usual = [limit.measure, limit.level, days && `${limit.horizon}d`, limit.by, limit.group, "official"];
  const rest = usual.reduce((name, word) => (word && `${name}-`.startsWith(`${word}-`) ? name.slice(`${word}-`.length) : name), limit.name);
  return words + (limit.by ? ` by ${limit.by}${limit.group ? `: ${limit.group}` : ""}` : "") + (rest && ` (${rest})`);
}

export const incidentName = (incident) =>
  incident.kind === "limit" ? `${incident.limit} limit` : `loss past ${level(incident.level)} VaR`;

export function findNode(desk, name) {
  const search = (nodes) => nodes.reduce((found, node) => found ?? (node.name === name ? node : search(node.members)), null);
  return search(desk.tree);
}

/** A total by its name, and a portfolio with its book's. */
export const ownerName = (desk, book, portfolio) =>
  portfolio === "total" && findNode(desk, book)?.kind === "total" ? book : `${book}/${portfolio}`;
