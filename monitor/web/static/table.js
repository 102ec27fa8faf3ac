// The one table: sorted, filtered and downloaded, with its settings in the link.

import { html } from "./html.js";
import { place, setQuery } from "./links.js";
import { amount } from "./words.js";

const MAX_ROWS = 200;
const FILTERED_FROM = 4;

/** A column has a `title` and a `value` for sorting and files, and may `show` that otherwise. */
export const text = (title, value, more) => ({ title, value, ...more });
export const number = (title, value, more) => ({
  title, value, numeric: true, show: (row) => (value(row) === undefined ? "" : amount(value(row))), ...more,
});

/** Columns that are `wide` are left out on a phone, and those that are `filed` only go in the file. */
export function Table({ name, columns, rows, empty = "None.", tone = () => "", id = (_, at) => at }) {
  const { query } = place();
  const [sort, filter] = ["sort", "filter"].map((setting) => query.get(`${name}.${setting}`) ?? "");
  if (!rows.length) return html`<p class="soft empty">${empty}</p>`;
  const found = arranged(rows, columns, sort, filter);
  const shown = query.has(`${name}.all`) ? found : found.slice(0, MAX_ROWS);
  const visible = columns.filter((column) => !column.filed);
  const kind = (column) => [column.numeric && "number", column.wide && "wide"].filter(Boolean).join(" ");
  const heading = (column) => {
    const orders = column.numeric ? [`-${column.title}`, column.title] : [column.title, `-${column.title}`];
    const now = sort === column.title ? "ascending" : sort === `-${column.title}` ? "descending" : null;
    const next = orders[orders.indexOf(sort) + 1] ?? "";
    return html`<th scope="col" class=${kind(column)} aria-sort=${now}>
      ${column.value ? html`<button type="button" onClick=${() => setQuery(`${name}.sort`, next)}>${column.title}</button>` : column.title}
    </th>`;
  };
  return html`<div class="table ${name}">
    <div class="tools">
      ${(rows.length >= FILTERED_FROM || filter) && html`<input type="search" aria-label="Filter ${name}" placeholder="Filter"
        value=${filter} onInput=${(event) => setQuery(`${name}.filter`, event.target.value)} />`}
      <button type="button" class="quiet" aria-label="Download ${name}" onClick=${() => download(name, columns, found)}>CSV</button>
    </div>
    <div class="scroll"><table class=${sort || filter ? "" : "unsorted"}>
      <thead><tr>${visible.map(heading)}</tr></thead>
      <tbody>${shown.map((row, at) => html`<tr key=${id(row, at)} class=${tone(row)}>
        ${visible.map((column) => html`<td class=${kind(column)}>${column.show ? column.show(row) : html`<bdi>${column.value(row)}</bdi>`}</td>`)}
      </tr>`)}</tbody>
    </table></div>
    ${!found.length && html`<p class="soft empty">No row has that.</p>`}
    ${shown.length < found.length && html`<button type="button" onClick=${() => setQuery(`${name}.all`, "1")}>Show all ${found.length}</button>`}
  </div>`;
}

function arranged(rows, columns, sort, filter) {
  const words = filter.toLowerCase().split(/\s+/).filter(Boolean);
  const texts = columns.filter((column) => column.value && !column.numeric);
  const kept = rows.filter((row) => {
    const all = words.length ? texts.map((column) => column.value(row) ?? "").join(" ").toLowerCase() : "";
    return words.every((word) => all.includes(word));
  });
  const by = columns.find((column) => column.value && [column.title, `-${column.title}`].includes(sort));
  if (!by) return kept;
  const sign = sort === by.title ? 1 : -1;
  return kept.sort((first, second) => {
    const [a, b] = [by.value(first), by.value(second)];
    if (a == null || b == null) return (a == null) - (b == null);
    return sign * (by.numeric ? a - b : String(a).localeCompare(String(b), "en", { numeric: true }));
  });
}

function cell(value) {
  if (typeof value !== "string") return String(value ?? "");
  // A spreadsheet would run text that starts so, also after a separator of its own.
  const inert = value.replace(/(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'");
  return /[",\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

function download(name, columns, rows) {
  const kept = columns.filter((column) => column.value);
  const lines = [kept.map((column) => column.title), ...rows.map((row) => kept.map((column) => column.value(row)))];
  const file = new Blob(["\ufeff", lines.map((line) => `${line.map(cell).join(",")}\r\n`).join("")], { type: "text/csv" });
  const anchor = Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: `${name}.csv` });
  anchor.click();
  setTimeout(() => URL.revokeObjectURL(anchor.href), 60000);
}
