// Building elements and updating the page in place. Strings only ever become text nodes.

const SHAPES = new Set(["svg", "rect", "line", "path", "text"]);

/** An element from "tag.class.class", optional attributes, and children; false and null are skipped. */
export function h(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const element = SHAPES.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  if (children[0]?.constructor === Object) {
    for (const [key, value] of Object.entries(children.shift())) element.setAttribute(key, value);
  }
  for (const child of children.flat(Infinity)) {
    if (child !== false && child != null) element.append(child);
  }
  return element;
}

/** A user's text, isolated so that a right-to-left name can't reorder the figures beside it. */
export const named = (text) => h("bdi", text);

export const tag = (tone, text) => h(`span.tag.${tone}`, text);

export function table(kind, headings, rows) {
  const head = h("thead", h("tr", headings.map((heading) => h("th", heading))));
  return h(`table.${kind}`, head, h("tbody", rows));
}

/** Give `parent` these children, touching only what differs: selections and open folds survive. */
export function update(parent, children) {
  const old = [...parent.childNodes];
  children.forEach((wanted, place) => {
    const node = old[place];
    if (!node) parent.append(wanted);
    else if (node.nodeName !== wanted.nodeName) node.replaceWith(wanted);
    else if (node.nodeType !== Node.TEXT_NODE) updateElement(node, wanted);
    else if (node.data !== wanted.data) node.data = wanted.data;
  });
  old.slice(children.length).forEach((node) => node.remove());
}

function updateElement(element, wanted) {
  for (const key of element.getAttributeNames()) {
    if (key !== "open" && !wanted.hasAttribute(key)) element.removeAttribute(key);
  }
  for (const { name, value } of wanted.attributes) {
    if (element.getAttribute(name) !== value) element.setAttribute(name, value);
  }
  update(element, [...wanted.childNodes]);
}
