// The forms that act, each shown only to those whose role allows it.

import { ask, askAgain, bookPath } from "./api.js";
import { html, useState } from "./html.js";
import { limitAmount, share } from "./words.js";

const ROLES = ["viewer", "trader", "risk"];
const OUTCOMES = {
  done: "Done.",
  "awaits approval": "Asked for. It holds once another person, with the role risk, approves it.",
  waiting: "Sent, but the book has yet to answer. The audit trail will say what came of it.",
};

export const may = (desk, role) => !!desk.access && ROLES.indexOf(desk.user?.role) >= ROLES.indexOf(role);

export function whyNot(desk, role) {
  if (!desk.access) return html`<p class="soft">The console is read-only: nobody's name can be verified.</p>`;
  return html`<p class="soft">${desk.user ? `This needs the role ${role}.` : "Sign in to act."}</p>`;
}

/** Numbers as people type them. One with a comma must have it in the thousands' place. */
export function typedNumber(typed) {
  const match = /^([-+]?(?:\d{1,3}(?:[,_ ]\d{3})+|\d*)(?:\.\d+)?)\s*(k|m|%)?$/i.exec(typed.trim().replace("−", "-"));
  const value = match && /\d/.test(match[1]) ? Number(match[1].replace(/[,_ ]/g, "")) : NaN;
  if (Number.isNaN(value)) throw new RangeError(`"${typed}" is not a number, such as 1,500 or -2.5`);
  return value * ({ k: 1e3, m: 1e6, "%": 0.01 }[match[2]?.toLowerCase()] ?? 1);
}

export const Field = ({ label, ...rest }) => html`<label>${label}<input autocomplete="off" required ...${rest} /></label>`;

/** `request` turns the fields, with the `action` of the button that was pressed, into a route and a body. */
export function ActionForm({ book, name, request, children }) {
  const [state, setState] = useState(null);
  async function send(event) {
    event.preventDefault();
    const form = event.target;
    if (state?.tone === "plain") return;
    let route, body;
    try {
      [route, body] = request({ ...Object.fromEntries(new FormData(form)), action: event.submitter?.value });
    } catch (error) {
      return setState({ tone: "bad", words: error.message });
    }
    setState({ tone: "plain", words: "Sending…" });
    const { data, failure } = await ask(bookPath(book, route), { body });
    setState(data ? { tone: data.outcome === "done" ? "good" : "noted", words: OUTCOMES[data.outcome] } : { tone: "bad", words: failure });
    if (data) form.reset();
    askAgain();
  }
  return html`<form class="action" aria-label=${name} onSubmit=${send}>
    ${children}<p role="status" class="outcome ${state?.tone ?? ""}">${state?.words}</p>
  </form>`;
}

export function IncidentForm({ desk, book, incident }) {
  if (!may(desk, "trader")) return whyNot(desk, "trader");
  const request = ({ action, reason, cause }) => [action, { incident: incident.incident, reason: reason || null, cause: cause || null }];
  return html`<${ActionForm} book=${book} name="Answer the incident" request=${request}>
    <${Field} label="Note" name="reason" class="long" required=${false} />
    <label>Cause<select name="cause"><option value="">not stated</option>${desk.access.causes.map((cause) => html`<option>${cause}</option>`)}</select></label>
    ${!incident.cleared && html`<button value="acknowledge" class="main">Acknowledge</button>`}
    <button value="comment">Comment</button>
  <//>`;
}

export function RaiseForm({ desk, book, portfolio, limits }) {
  if (!may(desk, "trader")) return whyNot(desk, "trader");
  const { at_most: most, longest, approval } = desk.access.raise;
  const request = (fields) => ["raise", { portfolio, limit: fields.limit, max: typedNumber(fields.max), for: fields.for, reason: fields.reason }];
  const rules = [most && `to ${share(most)} of the limit at most`, longest && `for up to ${Number((longest / 3600).toFixed(2))} hours`].filter(Boolean);
  return html`<${ActionForm} book=${book} name="Raise a limit" request=${request}>
    <label>Limit<select name="limit">${limits.map((limit) => html`<option value=${limit.name}>${limit.name} (${limitAmount(limit, limit.max ?? limit.warn)})</option>`)}</select></label>
    <${Field} label="Raise to" name="max" inputmode="decimal" />
    <${Field} label="For" name="for" placeholder="2h or 1d" />
    <${Field} label="Reason" name="reason" class="long" />
    <button class="main">${approval || !may(desk, "risk") ? "Ask to raise" : "Raise"}</button>
    ${rules.length > 0 && html`<p class="soft">A limit can be raised ${rules.join(", ")}.</p>`}
  <//>`;
}
