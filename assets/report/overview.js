// The top of the page: the verdict, and what to look at.

function masthead() {
  const started = new Date(run.started_at).toLocaleString([], {
    dateStyle: "medium",
    timeStyle: "short",
  });
  return el(
    "header.masthead",
    el("span.brand", "evalrun"),
    el("span.suite", run.suite),
    el("span.muted", `${run.run_id} · ${started}`),
    el("button", { type: "button", onclick: switchTheme }, "Light / dark"),
  );
}

function switchTheme() {
  const root = document.documentElement;
  const preferred = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  root.dataset.theme = (root.dataset.theme ?? preferred) === "dark" ? "light" : "dark";
}

function verdict() {
  const shares = Object.entries(run.counts).map(([status, cases]) =>
    el(`span.${status}`, { "--share": cases, title: `${count(cases)} ${status}` }),
  );
  const tiles = run.tiles.map(({ label, value, note }) =>
    el("div", el("dt", label), el("dd", value, note && el("small", note))),
  );
  return el(
    `section.card.verdict.${run.status}`,
    { id: "verdict" },
    el("h1", mark(run.status), el("strong", run.verdict), " ", el("span", run.headline)),
    el("div.shares", { "aria-hidden": "true" }, shares),
    el("dl.tiles", tiles),
    run.caveats.length && el("ul.caveats", run.caveats.map((caveat) => el("li", caveat))),
  );
}

function findings() {
  if (!run.findings.length && !run.remarks.length) return null;
  const remarks = run.remarks.map((remark) => {
    const [first, ...rest] = remark.split("\n");
    return el("li", first, rest.length && el("p.evidence", rest.join("\n")));
  });
  return section(
    "findings",
    "What to look at",
    run.findings.length && paged("ul.card.rows", run.findings, 6, finding),
    remarks.length && el("ul.card.remarks", remarks),
  );
}

function finding({ status, title, evidence, cases, more_cases, trials }) {
  return el(
    `li.finding.${status}`,
    mark(status),
    el("div", el("p.title", title), evidence.map((text) => el("p.evidence", text))),
    el(
      "p.where",
      cases.map((place) => caseLink(place)),
      more_cases && el("span", `and ${count(more_cases)} more`),
      trials > 1 && el("span", counted(trials, "trial")),
    ),
  );
}

function provenance() {
  return section("provenance", "Where this came from", definitions("dl.card.facts", run.provenance));
}
