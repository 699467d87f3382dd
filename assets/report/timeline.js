// A trial's messages and tool calls. What an executor did is nested under its delegation.

const SPEAKERS = { user: "User", assistant: "Agent", error: "Error" };

function timeline(trial) {
  const root = el("ol.timeline");
  const executors = new Map();
  const ofType = (type) => trial.steps.filter((step) => step.type === type);
  const results = new Map(ofType("tool_result").map((step) => [step.call, step]));
  const calls = new Set(ofType("tool_call").map((step) => step.call));
  const began = new Date(trial.steps[0].at);

  const row = (step, kind, speaker, ...content) =>
    el(
      `li.${kind}`,
      el("span.speaker", speaker),
      el("div.said", content),
      el("time", step.at && `${Math.max(0, (new Date(step.at) - began) / 1000).toFixed(1)}s`),
    );

  // Claude Code names a subagent after the call that started it, so it goes under that call.
  const callRows = new Map();
  const delegate = (step, instruction) => {
    const caller = callRows.get(step.executor);
    const nested = el("ol.timeline");
    const heading = caller ? el("b", "Subagent") : [el("b", "Executor"), el("code", step.executor)];
    const box = el(
      "details.delegation",
      { open: "" },
      el("summary", heading),
      instruction && el("p.message", instruction),
      nested,
    );
    if (caller) caller.querySelector(".said").append(box);
    else root.append(row(step, "delegated", "Delegate", box));
    executors.set(step.executor, nested);
    return nested;
  };

  for (const firing of trial.firings.filter((firing) => !calls.has(firing.tool_call_id))) {
    root.append(row({}, "fired", "Skill", firingBadge(firing)));
  }
  for (const step of trial.steps) {
    if (step.type === "delegation") {
      delegate(step, step.text);
      continue;
    }
    if (step.type === "tool_result" && calls.has(step.call)) continue;
    const list = step.executor ? (executors.get(step.executor) ?? delegate(step)) : root;
    if (step.type === "gap") {
      list.append(el("li.gap", `${counted(step.events, "event")} cut; messages.jsonl has them all.`));
    } else if (step.type === "tool_call") {
      const firing = trial.firings.find((firing) => firing.tool_call_id === step.call);
      const call = toolCall(trial, step, results.get(step.call), firing);
      callRows.set(step.call, list.appendChild(row(step, firing ? "fired" : "call", "Tool", call)));
    } else {
      const title = step.title && el(`span.tag.${step.failed ? "bad" : "good"}`, step.title);
      const text = el("p.message", title, title && " ", step.text);
      list.append(row(step, step.type, SPEAKERS[step.type] ?? "Result", text));
    }
  }
  return root;
}

function firingBadge({ skill, how, loaded }) {
  const asides = [how !== "skill_call" && how, !loaded && "not loaded"].filter(Boolean);
  return el("span.tag.firing", `fired ${skill}${asides.length ? ` (${asides.join(", ")})` : ""}`);
}

function toolCall(trial, call, result, firing) {
  const problem = trial.denied_calls.includes(call.call) ? "denied" : result?.failed && "error";
  const frame = trial.frames.find(({ number }) => number === result?.screenshot);
  const summary = [
    el("b", call.title),
    el("code", call.gist),
    firing && firingBadge(firing),
    problem && el("span.tag.bad", problem),
    frame && el("span.tag", `screenshot ${frame.number}`),
  ];
  return lazy("details.tool", summary, () =>
    el(
      "div",
      call.text && [el("h4", "Input"), el("pre", call.text)],
      result && [el("h4", "Result"), el("pre", result.text || "(empty)")],
      frame && picture(frame.image, `Screenshot ${frame.number}`),
    ),
  );
}
