import { cart, empty } from "./cart.js";

const form = document.querySelector("form");

function placeOrder() {
  const bought = cart();
  if (!bought.items.length) return { isError: true, message: "The cart is empty." };
  localStorage.orders = Number(localStorage.orders ?? 0) + 1;
  const order = `A-${1000 + Number(localStorage.orders)}`;
  empty();
  const message = `Order ${order} is placed, for $${bought.total}.`;
  return { order, message, ...Object.fromEntries(new FormData(form)), ...bought };
}

form.onsubmit = (event) => {
  event.preventDefault();
  const outcome = placeOrder();
  form.querySelector("output").value = outcome.message;
  if (event.agentInvoked) event.respondWith(Promise.resolve(outcome));
};
