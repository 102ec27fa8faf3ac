// The page's state: live, waiting for a token, or cut off from its worker.

import { summary } from "./attention.js";
import { Connection } from "./connection.js";
import { deskView } from "./desk.js";
import { h, update } from "./dom.js";
import { duration, moment } from "./words.js";

// Under event time a book's clock stops with its feed, so no price ever goes stale there.
const STILL_SECONDS = 60;

const byId = (id) => document.getElementById(id);
const connection = new Connection(draw);
const moved = new Map();
let shown = null;

function draw() {
  const { desk } = connection;
  if (connection.failure === null) {
    try {
      update(byId("desk"), desk ? deskView(desk) : []);
      shown = desk && { desk, at: connection.askedAt, summary: summary(desk) };
      if (desk) noteMovement(desk);
    } catch {
      connection.failure = "Its answer can't be read. Reload the page.";
    }
  }
  drawState();
}

function noteMovement({ books }) {
  for (const name of moved.keys()) if (!Object.hasOwn(books, name)) moved.delete(name);
  for (const { book, time } of Object.values(books)) {
    if (moved.get(book)?.time !== time) moved.set(book, { time, at: Date.now() });
  }
}

function drawState() {
  const { lost, locked } = connection;
  const state = lost ? lostState(lost) : locked ? lockedState(locked) : shown && liveState();
  if (!state) return;
  document.body.classList.toggle("lost", !!lost);
  byId("login").hidden = !locked;
  document.title = `${state.title} · Tailwatch`;
  const rest = state.rest.map((text) => h("span.fact", text));
  update(byId("headline"), [h(`div.headline.${state.tone}`, h("h1", state.title), h("p", rest))]);
  update(byId("link"), [h(`span.link.${state.link[0]}`, state.link[1])]);
}

function lostState(why) {
  const figures = shown ? [`The figures below are from ${moment(shown.desk.time)}.`] : [];
  const age = shown ? ` for ${duration((Date.now() - shown.at) / 1000)}` : "";
  return { tone: "cut", title: "Not live: the worker is lost", rest: [[why, ...figures, "Trying again."].join(" ")], link: ["bad", `Disconnected${age}`] };
}

function lockedState(why) {
  const title = why === "refused" ? "The worker refused that token" : "This worker needs its token";
  return { tone: "noted", title, rest: ["It is the value of TAILWATCH_HTTP_TOKEN."], link: ["noted", "Locked"] };
}

function liveState() {
  const { desk, summary: said } = shown;
  if (desk.clock === "wall") return { ...said, link: ["good", `Live · ${desk.time.slice(11, 19)} UTC`] };
  const still = Math.max(0, ...[...moved.values()].map(({ at }) => (Date.now() - at) / 1000));
  const [oldest] = Object.values(desk.books).map(({ time }) => time).sort();
  const rest = oldest ? [...said.rest, `As of ${moment(oldest)}`] : said.rest;
  if (still < STILL_SECONDS) return { ...said, rest, link: ["noted", "Event time, taken from the ticks"] };
  const link = ["wary", `Event time · no new data for ${duration(still)}`];
  if (said.tone === "good") return { tone: "wary", title: "No new data is arriving", rest, link };
  return { ...said, rest: [...rest, "No new data is arriving"], link };
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  connection.useToken(byId("token").value.trim());
  byId("token").value = "";
});
// A hidden tab's timers are slowed or stopped, so its figures may be old when it is shown again.
document.addEventListener("visibilitychange", () => {
  drawState();
  if (!document.hidden) connection.poll();
});
setInterval(drawState, 1000);
connection.poll();
