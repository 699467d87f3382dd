"""A site with one of every way to offer a WebMCP tool."""

_TOOL = """<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,"><script>
const tool = (name, execute, more = {}, options) =>
  document.modelContext.registerTool({ name, description: name, execute, ...more }, options);
</script>"""

PAGES = {
    "index.html": _TOOL
    + """<script>
const number = { type: "object", properties: { n: { type: "integer" } }, required: ["n"] };
let reached = 0;
tool("math.double", ({ n }) => ({ twice: n * 2, reached: ++reached }), { inputSchema: number });
tool("throws", () => { throw new Error("Out of stock"); });
tool("blocks", () => ({ isError: true, content: [{ type: "text", text: "No" }] }));
tool("nothing", () => {});
tool("half", () => "half \\ud83d");
tool("asks", () => confirm("Sure?"));
tool("never", () => new Promise(() => {}));
tool("count", () => (localStorage.n = Number(localStorage.n ?? 0) + 1));
tool("leave", () => { location.href = "late.html"; return "leaving"; });
const gone = new AbortController();
tool("swap", () => { tool("swapped", () => "new"); setTimeout(() => gone.abort()); }, {}, gone);
</script><iframe src="frame.html"></iframe>""",
    "frame.html": _TOOL + "<script>tool('framed', () => 'in a frame')</script>",
    "late.html": _TOOL
    + """<script>setTimeout(() => {
  tool("late", () => "at last");
  setTimeout(() => tool("later", () => {}), 300);
}, 700)</script>""",
    "old.html": """<script>
const tool = (name, execute) => ({ name, description: name, execute });
navigator.modelContext.provideContext({ tools: [tool("stale", () => 1)] });
navigator.modelContext.provideContext({ tools: [tool("provided", () => "provided")] });
navigator.modelContext.registerTool(tool("drop", async (_, agent) => {
  navigator.modelContext.unregisterTool("provided");
  return agent.requestUserInteraction(() => "dropped");
}));
</script>""",
    "forms.html": """
<form toolname="auto" tooldescription="a" toolautosubmit><input name="q" required></form>
<form toolname="manual" tooldescription="m"><input name="q" type="email"><button>Go</button></form>
<form toolname="send" tooldescription="s" toolautosubmit action="frame.html"><input name="q"></form>
<script>
for (const form of [...document.forms].slice(0, 2)) form.onsubmit = (event) => {
  event.preventDefault();
  event.respondWith(Promise.resolve(`got ${form.q.value}`));
};
</script>""",
    "bare.html": "<script>undefinedFunction()</script>",
}


def offering(*names):
    return _TOOL + f"<script>for (const name of {list(names)}) tool(name, () => 'ok')</script>"
