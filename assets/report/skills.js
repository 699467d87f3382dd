// Each skill's figures and files, and the queries that went to the wrong skill.

const PAGE_OF_SKILLS = 15;

function skills() {
  const { labels, rows } = run.skills;
  if (rows.length === 1 && rows[0].files.length) {
    return section("skills", "The skill's files", el("div.card.plot", skillFiles(rows[0])));
  }
  if (rows.length < 2) return null;
  const head = el("div.skill-head", el("span"), el("span"), labels.map((label) => el("span", label)));
  const list = paged("div.card.rows", rows, PAGE_OF_SKILLS, skillRow);
  return section("skills", "Skills, worst first", el("div", { "--columns": labels.length }, head, list));
}

function skillsByAgents() {
  if (!run.agents) return null;
  const { title, columns } = run.agents;
  const rows = Object.entries(run.agents.rows).map(([label, texts]) => ({ label, cells: texts.map((text) => ({ text })) }));
  const drawn = table("table.arms", "", { columns, rows }, ({ text }) => text);
  return section("agents", title, el("div.card.plot", drawn));
}

function skillRow(skill) {
  const cells = skill.cells.map((text, n) => el("span.figure", { "data-label": run.skills.labels[n] }, text));
  const showCases = () => filterCases({ status: "", tag: "", text: "", skill: skill.name });
  return lazy("details.skill", [mark(skill.status), el("b", skill.name), cells], () =>
    el(
      "div.case-body",
      definitions("dl.figures", skill.figures),
      skill.cases && el("a", { href: "#cases", onclick: showCases }, `Show its ${counted(skill.cases, "case")}`),
      skill.files.length && skillFiles(skill),
    ),
  );
}

function skillFiles({ usage, files }) {
  const row = ({ path, trials }) =>
    el(
      `li.${trials ? "used" : "unused"}`,
      el("code", path),
      el("span.muted", trials ? counted(trials, "trial") : "never read or run"),
    );
  return [el("h3", usage), paged("ul.skill-files", files, 20, row)];
}

function routing() {
  if (!run.routing.length) return null;
  const query = ({ place, prompt, trials }) =>
    el("li", caseLink(place), el("span", prompt), el("span.muted", counted(trials, "trial")));
  const route = ({ title, share, is_fault, queries }) =>
    el(
      `li.route.${is_fault ? "failed" : "passed"}`,
      mark(is_fault ? "failed" : "passed"),
      el("p", el("b", title), " ", el("span.muted", `in ${share}`)),
      paged("ul.queries", queries, 3, query),
    );
  return section("routing", "Who took whose queries", paged("ol.card.rows", run.routing, 8, route));
}
