// The list of cases, its filters, and a case's trials.

const PAGE_OF_CASES = 200;
const filters = { status: "", tag: "", skill: "", text: "" };
const caseList = el("div", {
  "--id-length": run.cases.reduce((longest, item) => Math.max(longest, item.id.length), 2),
});
const caseCount = el("span.muted", { role: "status" });
const search = el("input", {
  type: "search",
  placeholder: "Filter by text  ( / )",
  "aria-label": "Filter cases by text",
  oninput: () => filterCases({ text: search.value }),
});
const tagChoice = choice("tag", run.cases.flatMap((item) => item.tags));
const skillChoice = choice("skill", run.cases.map((item) => item.skill).filter(Boolean));
const statusChoices = [["", run.cases.length], ...Object.entries(run.counts)].map(([status, n]) =>
  el(
    "button.chip",
    { type: "button", value: status, onclick: () => filterCases({ status }) },
    `${status || "all"} `,
    el("b", count(n)),
  ),
);

function choice(filter, values) {
  const onchange = (event) => filterCases({ [filter]: event.target.value });
  return el(
    "select",
    { "aria-label": `Filter cases by ${filter}`, onchange },
    el("option", { value: "" }, `All ${filter}s`),
    [...new Set(values)].sort().map((value) => el("option", { value }, value)),
  );
}

function cases() {
  filterCases({});
  const statuses = el("div.chips", { role: "group", "aria-label": "Status" }, statusChoices);
  const choices = [skillChoice.length > 2 && skillChoice, tagChoice.length > 1 && tagChoice];
  const bar = el("div.filters", statuses, caseCount, choices, search);
  return section("cases", "Cases", bar, caseList);
}

function filterCases(changes) {
  Object.assign(filters, changes);
  search.value = filters.text;
  tagChoice.value = filters.tag;
  skillChoice.value = filters.skill;
  for (const chip of statusChoices) chip.ariaPressed = chip.value === filters.status;

  const wanted = filters.text.toLowerCase().split(/\s+/);
  const places = [...run.cases.keys()].filter((place) => matches(run.cases[place], wanted));
  const filtered = places.length < run.cases.length;
  caseCount.textContent = filtered ? `${count(places.length)} shown` : "";
  fill(
    caseList,
    places.length
      ? paged("div.card.rows", places, PAGE_OF_CASES, caseRow)
      : el("p.card.empty", "No case matches."),
  );
}

function matches(item, wanted) {
  item.haystack ??= [item.id, item.prompt, item.reason, ...item.tags].join(" ").toLowerCase();
  return (
    (!filters.status || item.status === filters.status) &&
    (!filters.skill || item.skill === filters.skill) &&
    (!filters.tag || item.tags.includes(filters.tag)) &&
    wanted.every((word) => item.haystack.includes(word))
  );
}

function caseRow(place) {
  const item = run.cases[place];
  const summary = [
    mark(item.status),
    el("span.id", item.id),
    el("span.prompt", item.prompt.slice(0, 300)),
    el("span.outcome", item.outcome),
  ];
  const row = lazy("details.case", summary, () => caseBody(item, place));
  row.id = `case-${place}`;
  return row;
}

function showCase(place) {
  if (!run.cases[place]) return;
  if (!document.getElementById(`case-${place}`)) {
    filterCases({ status: "", tag: "", skill: "", text: "" });
    caseList.firstChild.showUpTo(Math.max(place + 1, PAGE_OF_CASES));
  }
  const row = document.getElementById(`case-${place}`);
  row.open = true;
  row.build();
  row.scrollIntoView();
  row.firstChild.focus({ preventScroll: true });
}

function caseBody(item, place) {
  const tags = item.tags.map((tag) => el("span.tag", tag));
  return el(
    "div.case-body",
    el("h3", "Prompt", tags, el("code.selector", { title: "Runs only this case" }, item.selector)),
    el("p.quote", item.prompt),
    item.explain && item.reason && el(`p.reason.${item.status}`, item.reason),
    definitions("dl.figures", item.figures),
    item.trials.length ? trialTabs(item, place) : el("p.muted", "No trial of this case ran."),
  );
}

function trialTabs(item, place) {
  const panel = el("div.trial", { role: "tabpanel" });
  const select = (chosen) => {
    tabs.forEach((tab, n) => {
      tab.ariaSelected = n === chosen;
      tab.tabIndex = n === chosen ? 0 : -1;
    });
    panel.ariaLabel = item.trials[chosen].label;
    fill(panel, trialView(stored(`trial-${place}-${chosen}`)));
  };
  const tabs = item.trials.map(({ status, label }, n) =>
    el("button.chip", { type: "button", role: "tab", onclick: () => select(n) }, mark(status), label),
  );
  const onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step) return;
    const next = tabs.at((tabs.indexOf(event.target) + step) % tabs.length);
    next.click();
    next.focus();
  };
  select(item.first_trial);
  const list = el("div.chips", { role: "tablist", "aria-label": "Trials", onkeydown }, tabs);
  return el("div.trials", tabs.length > 1 && list, panel);
}
