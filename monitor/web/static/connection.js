// Asking the worker for its books, over and over, and knowing when its last answer is too old.

const PAUSE_MS = 2000;
// A worker that is well answers within 8 seconds, however busy its books are.
const SILENCE_MS = 12000;
const TOKEN_KEY = "tailwatch-token";

export class Connection {
  desk = null;
  /** When the request that brought `desk` was sent: the figures are no newer than we can prove. */
  askedAt = Date.now();
  failure = null;
  /** "needed" or "refused" while the worker wants a token. */
  locked = null;
  #token = stored();
  #request = null;
  #timer = null;
  #changed;

  constructor(changed) {
    this.#changed = changed;
  }

  /** Why the figures can't be taken as live, or null. Silence counts, as after a laptop's sleep. */
  get lost() {
    return this.failure ?? (Date.now() - this.askedAt > SILENCE_MS ? "It is not answering." : null);
  }

  useToken(token) {
    this.#token = token;
    stored(token);
    this.poll();
  }

  async poll() {
    clearTimeout(this.#timer);
    this.#request?.abort();
    const request = (this.#request = new AbortController());
    const deadline = setTimeout(() => request.abort(), SILENCE_MS);
    const outcome = await this.#ask(request.signal);
    clearTimeout(deadline);
    if (request !== this.#request) return;
    Object.assign(this, { failure: null, locked: null }, outcome);
    this.#timer = setTimeout(() => this.poll(), PAUSE_MS);
    this.#changed();
  }

  async #ask(signal) {
    const askedAt = Date.now();
    try {
      // A header is bytes, and the worker reads them as UTF-8.
      const bytes = String.fromCharCode(...new TextEncoder().encode(this.#token));
      const headers = this.#token ? { Authorization: `Bearer ${bytes}` } : {};
      const response = await fetch("api/books", { headers, signal, cache: "no-store" });
      if (response.status === 401) return { desk: null, askedAt, locked: this.#token ? "refused" : "needed" };
      if (!response.ok) return { failure: `It answers with error ${response.status}.` };
      const desk = await response.json();
      if (!desk?.books) throw new SyntaxError();
      return { desk, askedAt };
    } catch (error) {
      if (signal.aborted) return { failure: "It is not answering." };
      return { failure: error instanceof SyntaxError ? "Its answer can't be read." : "It can't be reached." };
    }
  }
}

function stored(token) {
  try {
    if (token !== undefined) sessionStorage.setItem(TOKEN_KEY, token);
    return sessionStorage.getItem(TOKEN_KEY) ?? "";
  } catch {
    // The browser forbids storage, so the token lasts until the page is loaded again.
    return "";
  }
}
