// One trial: its checks, its answer, its screenshots and the files that it left.

function trialView(trial) {
  const part = (title, items, draw) => items?.length && [el("h3", title), draw(trial)];
  const links = Object.entries(trial.links).map(([name, href]) => el("a", { href }, name));
  return [
    definitions("dl.figures", trial.figures),
    trial.error &&
      el("div.problem.error", el("b", `Not measured: ${trial.error.label}`), el("p", trial.error.text)),
    trial.notices.map(({ label, text }) => el("p.notice", el("b", `${label}: `), text)),
    part("Checks", trial.checks, () => el("ul.checks", trial.checks.map(check))),
    part("Answer", trial.answer, () => el("p.quote.answer", trial.answer)),
    part("Screenshots", trial.frames, filmStrip),
    part("Timeline", trial.steps, timeline),
    part("Artifacts", trial.artifacts, artifacts),
    definitions("dl.facts.origin", trial.origin),
    links.length && el("p.files", "In full:", links),
  ];
}

function check({ status, text, evidence, aside }) {
  return el(
    `li.${status}`,
    mark(status),
    el("div", el("p.title", text), evidence && el("p.evidence", evidence)),
    el("span.muted", aside),
  );
}

function picture(image, alt) {
  return el("img", { src: stored(`image-${image}`), alt, loading: "lazy" });
}

function filmStrip({ frames, steps }) {
  const tools = new Map(steps.filter((s) => s.type === "tool_call").map((s) => [s.call, s]));
  const oneTool = new Set([...tools.values()].map((call) => call.title)).size === 1;
  const named = ({ title, gist }) => (oneTool && gist ? gist : `${title} ${gist}`);
  const slides = frames.map(({ number, image }) => {
    const call = tools.get(steps.find((step) => step.screenshot === number)?.call);
    return { image, caption: `${number}. ${call ? named(call) : "Screenshot"}` };
  });
  const thumbnails = slides.map(({ image, caption }, place) =>
    el(
      "button",
      { type: "button", onclick: () => enlarge(slides, place) },
      picture(image, ""),
      el("span", caption),
    ),
  );
  return el("div.film", thumbnails);
}

function enlarge(slides, place) {
  const figure = el("figure");
  const show = (step) => {
    place = (place + step + slides.length) % slides.length;
    const { image, caption } = slides[place];
    fill(figure, picture(image, caption), el("figcaption", caption));
  };
  const onkeydown = (event) => show({ ArrowLeft: -1, ArrowRight: 1 }[event.key] ?? 0);
  const button = (text, onclick) => el("button", { type: "button", onclick }, text);
  const dialog = el(
    "dialog",
    { "aria-label": "Screenshot", onkeydown, onclose: () => dialog.remove() },
    figure,
    el(
      "div.chips",
      button("← Previous", () => show(-1)),
      button("Next →", () => show(1)),
      button("Close", () => dialog.close()),
    ),
  );
  show(0);
  document.body.append(dialog);
  dialog.showModal();
}

function artifacts(trial) {
  const open = trial.artifacts.length <= 3;
  const more = trial.more_artifacts;
  return [
    trial.artifacts.map((item) => artifact(item, open)),
    more && el("p.muted", `${counted(more, "more file")}; metrics.json lists them all.`),
  ];
}

function artifact({ path, change, size, note, link, diff, text, image }, open) {
  const facts = [change !== "deleted" && fileSize(size), note].filter(Boolean).join(" · ");
  const summary = [el(`span.tag.${change}`, change), el("code", path), el("span.muted", facts)];
  if (!diff && !text && image === null && !link) return el("div.artifact", el("p", summary));
  const body = () =>
    el(
      "div",
      image !== null && picture(image, path),
      diff ? el("pre.diff", diffLines(diff)) : text && el("pre", text),
      link && el("p.files", el("a", { href: link }, "Open the file")),
    );
  return lazy("details.artifact", summary, body, open);
}

function diffLines(diff) {
  const kinds = { "+": "added", "-": "removed", "@": "hunk" };
  const hunks = diff.replace(/^--- .*\n\+\+\+ .*\n/, "").trimEnd();
  return hunks.split("\n").map((line) => el(`span.${kinds[line[0]] ?? "same"}`, `${line}\n`));
}

function fileSize(bytes) {
  if (bytes < 1e3) return counted(bytes, "byte");
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}
