// Gives pages that were written for `navigator.modelContext` the browser's own implementation.
(() => {
  if (!("modelContext" in document) || "modelContext" in navigator) return;
  const registered = new Map();
  // The older API gave `execute` this as its second argument.
  const client = { requestUserInteraction: async (interact) => interact() };

  function unregisterTool(name) {
    registered.get(name)?.abort();
    registered.delete(name);
  }

  function registerTool(tool, options = {}) {
    unregisterTool(tool.name);
    const own = new AbortController();
    registered.set(tool.name, own);
    const signal = AbortSignal.any([own.signal, options.signal].filter(Boolean));
    const execute = (input, context) => tool.execute(input, { ...client, ...context });
    const done = document.modelContext.registerTool({ ...tool, execute }, { signal });
    done.catch((error) => signal.aborted || reportError(error));
    return Object.assign(done, { unregister: () => own.abort() });
  }

  function clearContext() {
    [...registered.keys()].forEach(unregisterTool);
  }

  function provideContext({ tools = [] } = {}) {
    clearContext();
    tools.forEach((tool) => registerTool(tool));
  }

  const value = { registerTool, unregisterTool, provideContext, clearContext };
  Object.defineProperty(navigator, "modelContext", { value, configurable: true });
})();
