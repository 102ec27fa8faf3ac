// All that says what is on the screen is in the address, so that every view has its own link.

export function place() {
  const [path, query = ""] = location.hash.replace(/^#\/?/, "").split("?");
  const decoded = (part) => {
    try {
      return decodeURIComponent(part);
    } catch {
      return part;
    }
  };
  return { path: path.split("/").filter(Boolean).map(decoded), query: new URLSearchParams(query) };
}

export function link(path, query = {}) {
  const text = new URLSearchParams(query).toString();
  return `#/${path.map(encodeURIComponent).join("/")}${text && `?${text}`}`;
}

export const portfolioLink = (book, portfolio, view = "today", query = {}) => link(["books", book, portfolio, view], query);

/** Change one of the view's settings, without a step in the browser's history. */
export function setQuery(name, value) {
  const { path, query } = place();
  if (value) query.set(name, value);
  else query.delete(name);
  history.replaceState(null, "", link(path, query));
  dispatchEvent(new Event("hashchange"));
}
