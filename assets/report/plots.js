// Trigger rates and the arms. They are laid out with CSS, so they reflow.

function plots() {
  return [
    run.triggers && section("triggers", "Trigger rates", triggerPlot(run.triggers)),
    run.arms && section("arms", "Arms side by side", armsPlot(run.arms)),
  ];
}

/** A point with its interval, against a dashed line. */
function track(estimate, lineAt) {
  const place = estimate && { "--at": estimate.value, "--low": estimate.low, "--high": estimate.high };
  const marks = estimate && [el("span.range"), el("span.point")];
  return el("div.track", { "--line-at": lineAt, ...place, "aria-hidden": "true" }, marks);
}

function axis(title, ticks) {
  const labels = ticks.map(([at, text]) => el("span", { "--at": at }, text));
  return el("div.plot-row.plot-head", el("h3", title), el("div.axis", labels));
}

function triggerPlot({ threshold, groups }) {
  const line = `${Math.round(threshold * 100)}%`;
  const ends = [[0, "0%"], [1, "100%"]].filter(([at]) => Math.abs(at - threshold) > 0.15);
  const row = (query) =>
    el(
      `div.plot-row.${query.status}`,
      el("span.name", mark(query.status), caseLink(query.case, query.label)),
      track(query.rate, threshold),
      el("span.figure", query.figure),
    );
  const ticks = [...ends, [threshold, line]];
  return el(
    "div.card.plot",
    paged("div", groups, 8, ({ title, queries }) =>
      el("div.plot-group", axis(title, ticks), paged("div", queries, 25, row)),
    ),
    el("p.legend", "A dot is how often the skill fired, a bar its 95% interval, the dashes the threshold."),
  );
}

function table(selector, corner, { columns, rows }, drawCell) {
  const head = [corner, ...columns].map((column) => el("th", { scope: "col" }, column));
  const body = rows.map(({ label, cells }) =>
    el(
      "tr",
      el("th", { scope: "row" }, label),
      cells.map((cell) =>
        el(`td.${cell.share ? cell.tone : "neutral"}`, { "--share": cell.share }, drawCell(cell)),
      ),
    ),
  );
  return el("div.scrolls", el(selector, el("thead", el("tr", head)), el("tbody", body)));
}

function armsPlot(arms) {
  const row = ({ label, span, tone, figure, interval, conclusion, sentence }) =>
    el(
      `div.plot-row.gap-row.${tone}`,
      { title: sentence },
      el("span", el("span", label), el("b", figure), el("small", interval)),
      track(span, 0.5),
      el("span.figure", conclusion),
    );
  const ticks = [[0, "lower"], [0.5, "the same"], [1, "higher"]];
  return el(
    "div.card.plot",
    table("table.arms", "", arms, ({ text, note }) => [text, " ", el("small", note), el("div.meter")]),
    arms.comparisons.map(({ title, gaps }) => [axis(title, ticks), gaps.map(row)]),
    el("p.legend", "Intervals are 95%. Differences pair the arms by case, and leave out whether the skill fired."),
  );
}
