// Figures and times as text. A figure that isn't known is never shown as a number.

const WHOLE = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
// Never three decimals after a whole number: 1.449 is too like 1,449.
const CENTS = new Intl.NumberFormat("en-US", { maximumFractionDigits: 2 });
const SMALL = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 3 });
const MEASURES = { var: "VaR", es: "ES", loss: "Day's loss", gross: "Gross exposure", stress: "Stress loss" };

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

/** A limit by its measure, or by its own name if the desk file gives it one. */
export function limitName(limit) {
  const official = limit.basis === "official";
  const measure = MEASURES[limit.measure] ?? limit.measure;
  const words = limit.level == null
    ? measure + (official ? " at the close" : "")
    : `${official ? "Official" : "Live"} ${level(limit.level)} ${measure}`;
  const rest = limit.name.replace(new RegExp(`^${limit.measure}(-|$)(${limit.level}(-|$))?(official$)?`), "");
  return words + (rest && ` (${rest})`);
}
