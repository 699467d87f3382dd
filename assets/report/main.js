fill(
  document.querySelector("main"),
  masthead(),
  verdict(),
  findings(),
  skillsByAgents(),
  skills(),
  routing(),
  plots(),
  cases(),
  provenance(),
  el("footer.muted", "Keys: / filters, j and k move between cases, Enter opens one."),
);

function followAddress() {
  const named = /^#case-(\d+)$/.exec(location.hash);
  if (named) showCase(Number(named[1]));
}

function moveBetweenCases(step) {
  const current = document.activeElement.closest(".case");
  const next = step > 0 ? current?.nextSibling : current?.previousSibling;
  (current ? next : document.querySelector(".case"))?.firstChild.focus();
}

addEventListener("hashchange", followAddress);
addEventListener("keydown", (event) => {
  const typing = event.target.matches("input, select");
  if (typing || event.ctrlKey || event.metaKey || event.altKey) return;
  const action = {
    "/": () => search.focus(),
    j: () => moveBetweenCases(1),
    k: () => moveBetweenCases(-1),
  }[event.key];
  if (!action) return;
  event.preventDefault();
  action();
});
followAddress();
