// The console's frame, and its state: live, waiting for a token, or cut off from its worker.

import { askAgain, hasToken, usePolled, useToken } from "./api.js";
import { delay, openIncidents, summary } from "./attention.js";
import { html, named, render, useEffect, useErrorBoundary, useRef, useState } from "./html.js";
import { AllIncidents } from "./incidents.js";
import { link, place } from "./links.js";
import { Notices, Overview } from "./overview.js";
import { Portfolio } from "./portfolio.js";
import { Audit, openRejections, Rejected } from "./records.js";
import { duration, moment } from "./words.js";

const PAGES = {
  "": ["Firm", Overview],
  incidents: ["Incidents", AllIncidents, (desk) => openIncidents(desk).length],
  rejected: ["Rejected", Rejected, (desk) => openRejections(desk).length],
  audit: ["Audit", Audit],
};
const UNREADABLE = "Its answer can't be read. Reload the page.";

function Console() {
  useRedrawing();
  const polled = usePolled("api/desk");
  const [signing, setSigning] = useState(false);
  const good = useRef(null);
  const locked = polled.status === 401;
  let lost = locked ? null : polled.lost;
  try {
    if (locked) good.current = null;
    else if (polled.data) good.current = { desk: polled.data, at: polled.askedAt, said: liveState(polled.data) };
  } catch {
    lost = UNREADABLE;
  }
  const desk = good.current?.desk;
  const state = lost ? lostState(lost, good.current) : locked ? lockedState() : good.current?.said ?? WAITING;
  const [page = ""] = place().path;
  useEffect(() => void (document.title = `${state.title} · Tailwatch`), [state.title]);
  const tab = ([key, [title, , number]]) => html`<a href=${link(key ? [key] : [])} aria-current=${key === page ? "page" : null}>
    ${title}${desk && number?.(desk) > 0 && html` <span class="count">${number(desk)}</span>`}</a>`;
  const frozen = lost || (desk && !Object.keys(desk.books).length && Object.keys(desk.unwatched).length > 0);
  return html`
    <header>
      <span class="brand"><img src="static/icon.svg" alt="" width="24" height="24" />Tailwatch</span>
      <nav class="tabs" aria-label="Pages">${Object.entries(PAGES).map(tab)}</nav>
      <span class="who">${desk && who(desk, () => setSigning(!signing))}</span>
      ${state.link && html`<span class="link ${state.link[0]}">${state.link[1]}</span>`}
    </header>
    <div id="headline" role="status"><div class="headline ${state.tone}">
      <h1>${state.title}</h1><p>${state.rest.map((text) => html`<span class="fact">${text}</span>`)}</p>
    </div></div>
    ${(locked || signing) && html`<${Login} done=${() => setSigning(false)} />`}
    <main class=${frozen ? "old" : ""} tabindex="-1">${desk && html`<${Notices} desk=${desk} /><${View} desk=${desk} />`}</main>`;
}

function View({ desk }) {
  const [page = "", book, name, view] = place().path;
  const [error, retry] = useErrorBoundary((fault) => console.error(fault));
  const first = useRef(true);
  useEffect(() => void (error && retry()), [desk]);
  // Someone on a keyboard goes on from the top of the new page.
  useEffect(() => {
    if (!first.current) document.querySelector("main").focus();
    first.current = false;
  }, [page, book, name]);
  if (error) return html`<p class="notice bad">This view can't be drawn. Reload the page.</p>`;
  if (page === "books" && name) return html`<${Portfolio} key=${link([book, name])} desk=${desk} book=${book} name=${name} view=${view} />`;
  const [, Page] = Object.hasOwn(PAGES, page) ? PAGES[page] : PAGES[""];
  return html`<${Page} desk=${desk} />`;
}

function who({ user, access }, signIn) {
  const out = hasToken() && html` <button type="button" class="quiet" onClick=${() => useToken("")}>Sign out</button>`;
  if (user) return html`${named(user.name)} <span class="soft">${user.role}</span>${out}`;
  return access?.tokens ? html`<button type="button" class="quiet" onClick=${signIn}>Sign in</button>` : html`<span class="soft">Read-only</span>`;
}

function Login({ done }) {
  const input = useRef(null);
  useEffect(() => input.current.focus(), []);
  function send(event) {
    event.preventDefault();
    useToken(input.current.value.trim());
    input.current.value = "";
    done();
  }
  return html`<form id="login" class="panel action" onSubmit=${send}>
    <label>Token<input ref=${input} type="password" autocomplete="off" /></label>
    <button class="main">Show the desk</button><p class="soft">It is kept until this tab is closed.</p>
  </form>`;
}

/** Each second, so that silence shows; and at once for a tab that was hidden, whose timers were slowed. */
function useRedrawing() {
  const [, setTurn] = useState(0);
  useEffect(() => {
    const redraw = () => setTurn((turn) => turn + 1);
    setInterval(redraw, 1000);
    addEventListener("hashchange", redraw);
    document.addEventListener("visibilitychange", () => {
      redraw();
      if (!document.hidden) askAgain();
    });
  }, []);
}

const WAITING = { tone: "", title: "Waiting for the worker", rest: [] };

function lostState(why, shown) {
  const figures = shown ? [`The figures below are from ${moment(shown.desk.time)}.`] : [];
  const age = shown ? ` for ${duration((Date.now() - shown.at) / 1000)}` : "";
  return { tone: "cut", title: "Not live: the worker is lost", rest: [[why, ...figures, "Trying again."].join(" ")], link: ["bad", `Disconnected${age}`] };
}

function lockedState() {
  const title = hasToken() ? "The worker refused that token" : "This worker needs its token";
  return { tone: "noted", title, rest: ["Give your own, or the value of TAILWATCH_HTTP_TOKEN."], link: ["noted", "Locked"] };
}

function liveState(desk) {
  const [books, said] = [Object.values(desk.books), summary(desk)];
  const [oldest] = books.map(({ time }) => time).sort();
  const rest = oldest && desk.clock !== "wall" ? [...said.rest, `As of ${moment(oldest)}`] : said.rest;
  return { ...said, rest, link: linkState(desk, books) };
}

function linkState(desk, books) {
  if (!books.length) return ["bad", "Not live"];
  if (Object.keys(desk.unwatched).length || desk.missing.length) return ["bad", "Not all live"];
  if (books.some((book) => delay(desk, book))) return ["bad", "Out of date"];
  const silence = Math.max(0, ...books.map((book) => book.silent_seconds ?? 0));
  if (silence) return ["wary", `No new data for ${duration(silence)}`];
  return desk.clock === "wall" ? ["good", `Live · ${desk.time.slice(11, 19)} UTC`] : ["noted", "Event time, taken from the ticks"];
}

const root = document.getElementById("console");
root.replaceChildren();
render(html`<${Console} />`, root);
