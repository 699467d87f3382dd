// The scripts in this folder are joined into one, in the order given in report/html/page.py.
// Data reaches the page only through `el`, which makes text nodes and never parses markup.

/** `el("a.button", {href}, "text", child)`. Absent children and attributes are left out. */
function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) node.style.setProperty(name, value);
    else if (value != null) node.setAttribute(name, value);
  }
  return fill(node, ...children);
}

function fill(node, ...children) {
  node.replaceChildren();
  for (const child of children.flat(Infinity)) if (child) node.append(child);
  return node;
}

const stored = (id) => JSON.parse(document.getElementById(id).textContent);

const run = stored("run-data");

const count = (n) => n.toLocaleString("en-US");

const counted = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

/** Each status has its own sign and shape, so colour is never the only difference. */
function mark(status) {
  const label = { role: "img", "aria-label": status, title: status };
  return el(`span.mark.${status}`, label, run.marks[status]);
}

function section(id, title, ...content) {
  return el("section", { id }, el("h2", title), content);
}

function definitions(selector, rows) {
  const pairs = Object.entries(rows).map(([term, text]) =>
    el(text.length > 90 ? "div.long" : "div", el("dt", term), el("dd", text)),
  );
  return pairs.length ? el(selector, pairs) : null;
}

/** A disclosure whose content is built when it is first opened. */
function lazy(selector, summary, build, open = false) {
  const details = el(selector, el("summary", summary));
  details.build = () => details.children.length === 1 && details.append(build());
  details.addEventListener("toggle", details.build);
  if (open) {
    details.open = true;
    details.build();
  }
  return details;
}

/** The first `size` items, and a button that shows as many again. */
function paged(selector, items, size, draw) {
  const list = el(selector);
  const more = el("button.more", { type: "button" });
  const box = el("div", list, more);
  box.showUpTo = (end) => {
    for (const item of items.slice(list.children.length, end)) list.append(draw(item));
    const left = items.length - list.children.length;
    more.hidden = !left;
    more.textContent = `Show ${count(Math.min(left, list.children.length))} more of ${count(left)}`;
  };
  more.addEventListener("click", () => {
    const next = list.children.length;
    box.showUpTo(2 * next);
    list.children[next].querySelector("summary, a")?.focus();
  });
  box.showUpTo(size);
  return box;
}

function caseLink(place, text = run.cases[place].id) {
  return el("a", { href: `#case-${place}`, title: text, onclick: () => showCase(place) }, text);
}
