// The products and the cart, which both pages share through local storage.
export const PRODUCTS = [
  { id: "p1", name: "Leather Jacket", price: 180, colour: "#7a4a2b", words: "coats jackets" },
  { id: "p2", name: "Wool Scarf", price: 35, colour: "#b8433a", words: "scarves winter" },
  { id: "p3", name: "Bomber Jacket", price: 120, colour: "#4f6b45", words: "coats jackets" },
  { id: "p4", name: "Baseball Cap", price: 22, colour: "#2f5d9e", words: "caps hats" },
  { id: "p5", name: "Canvas Bag", price: 28, colour: "#c9b48a", words: "bags totes" },
  { id: "p6", name: "Rain Boots", price: 64, colour: "#e0b52f", words: "shoes" },
];

export const element = (tag, properties, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};

const quantities = () => JSON.parse(localStorage.cart ?? "{}");

export function cart() {
  const held = quantities();
  const items = PRODUCTS.filter(({ id }) => held[id])
    .map(({ id, name, price }) => ({ id, name, price, quantity: held[id] }));
  return { items, total: items.reduce((sum, item) => sum + item.price * item.quantity, 0) };
}

export function add(id, quantity) {
  if (!PRODUCTS.some((product) => product.id === id)) throw new Error(`No product has the id ${id}.`);
  const held = quantities();
  localStorage.cart = JSON.stringify({ ...held, [id]: (held[id] ?? 0) + quantity });
  show();
}

export function empty() {
  localStorage.removeItem("cart");
  show();
}

function show() {
  const { items, total } = cart();
  const row = (label, amount) => element("li", {}, label, element("span", {}, `$${amount}`));
  const rows = items.map((item) => row(`${item.quantity} × ${item.name}`, item.price * item.quantity));
  document.querySelector("#cart").replaceChildren(...rows, row("Total", total));
}

show();
addEventListener("storage", show);
document.modelContext?.registerTool({
  name: "viewCart",
  description: "List what is in the cart, with the total in dollars.",
  annotations: { readOnlyHint: true },
  execute: cart,
});
