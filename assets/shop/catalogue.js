import { PRODUCTS, add, cart, element } from "./cart.js";

const field = document.querySelector("#search");

function card({ id, name, price, colour }) {
  return element("article", {},
    element("div", { style: `background: ${colour}` }),
    element("h2", {}, name),
    element("p", {}, `$${price}`),
    element("button", { className: "button", onclick: () => add(id, 1) }, "Add to cart"));
}

function search(query) {
  const terms = query.toLowerCase().split(/\s+/);
  const found = PRODUCTS.filter(({ name, words }) =>
    terms.every((term) => `${name} ${words}`.toLowerCase().includes(term)));
  field.value = query;
  document.querySelector("#products").replaceChildren(...found.map(card));
  return found;
}

field.oninput = () => search(field.value);
search("");

const tools = [
  {
    name: "searchProducts",
    description: "Find products. An empty query lists them all. Prices are in dollars.",
    inputSchema: { type: "object", properties: { query: { type: "string" } }, required: ["query"] },
    annotations: { readOnlyHint: true },
    execute: ({ query }) => ({
      products: search(query).map(({ id, name, price }) => ({ id, name, price })),
    }),
  },
  {
    name: "addToCart",
    description: "Put a product in the cart, by the id that a search gave.",
    inputSchema: {
      type: "object",
      properties: { productId: { type: "string" }, quantity: { type: "integer", minimum: 1 } },
      required: ["productId"],
    },
    execute({ productId, quantity = 1 }) {
      add(productId, quantity);
      return cart();
    },
  },
  {
    name: "checkout",
    description: "Go to the checkout page, where the order can be placed.",
    execute() {
      if (!cart().items.length) throw new Error("The cart is empty.");
      location.href = "checkout.html";
      return "Going to the checkout page.";
    },
  },
];
for (const tool of tools) document.modelContext?.registerTool(tool);
