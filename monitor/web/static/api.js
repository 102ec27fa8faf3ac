// Asking the worker, and knowing when its last answer is too old.

import { useEffect, useState } from "./html.js";

const PAUSE_MS = 2000;
// A worker that is well answers within 8 seconds, however busy its books are.
const SILENCE_MS = 12000;
const TOKEN_KEY = "tailwatch-token";

let token = stored();

export const hasToken = () => token !== "";
export const bookPath = (book, ...rest) => ["api/books", ...[book, ...rest].map(encodeURIComponent)].join("/");

export function useToken(given) {
  stored((token = given));
  askAgain();
}

/** Have everything on the screen fetched now, as after an action. */
export const askAgain = () => dispatchEvent(new Event("ask"));

/** Gives `{ status, data }`, or `{ status, failure }` in words. */
export async function ask(path, { body, signal } = {}) {
  try {
    // A header is bytes, and the worker reads them as UTF-8.
    const bytes = String.fromCharCode(...new TextEncoder().encode(token));
    const headers = token ? { Authorization: `Bearer ${bytes}` } : {};
    const post = body && { method: "POST", body: JSON.stringify(body), headers: { ...headers, "Content-Type": "application/json" } };
    const response = await fetch(path, { headers, signal, cache: "no-store", ...post });
    const { status } = response;
    if (response.ok) return { status, data: await response.json() };
    const said = await response.json().catch(() => null);
    return { status, failure: said?.error ?? `It answers with error ${status}.` };
  } catch (error) {
    if (signal?.aborted) return { failure: "It is not answering." };
    return { failure: error instanceof SyntaxError ? "Its answer can't be read." : "It can't be reached." };
  }
}

/**
 * The last `data` of a path that is asked over and over, or with `once` until it answers.
 * `lost` says why it can't be taken as live. Silence counts, as after a laptop's sleep.
 */
export function usePolled(path, { once = false, pause = PAUSE_MS } = {}) {
  const [state, setState] = useState({ path, askedAt: Date.now() });
  useEffect(() => {
    let request = null;
    let timer = null;
    async function poll() {
      clearTimeout(timer);
      request?.abort();
      const [own, askedAt] = [(request = new AbortController()), Date.now()];
      const deadline = once ? null : setTimeout(() => own.abort(), SILENCE_MS);
      const { status, data, failure } = await ask(path, { signal: own.signal });
      clearTimeout(deadline);
      if (own !== request) return;
      // The figures are no newer than the request that brought them.
      setState((last) => ({ ...(data ? { data, askedAt } : last.path === path && status !== 401 ? last : { askedAt }), path, status, failure }));
      if (!(once && (data || status === 404))) timer = setTimeout(poll, pause);
    }
    setState((last) => (last.path === path ? last : { path, askedAt: Date.now() }));
    poll();
    addEventListener("ask", poll);
    return () => {
      removeEventListener("ask", poll);
      clearTimeout(timer);
      request?.abort();
      request = null;
    };
  }, [path]);
  if (state.path !== path) return { lost: null };
  const silent = !once && Date.now() - state.askedAt > SILENCE_MS + pause - PAUSE_MS;
  return { ...state, lost: state.failure ?? (silent ? "It is not answering." : null) };
}

function stored(given) {
  try {
    if (given !== undefined) sessionStorage.setItem(TOKEN_KEY, given);
    return sessionStorage.getItem(TOKEN_KEY) ?? "";
  } catch {
    // The browser forbids storage, so the token lasts until the page is loaded again.
    return "";
  }
}
