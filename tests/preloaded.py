"""What `tests.forking` has ready in the process that it forks from."""

import gc
from contextlib import suppress
from importlib import import_module
from pkgutil import walk_packages

import pytest  # noqa: F401 (multiprocessing imports the main module again in every child)

import runner
from runner.record import Record

for module in walk_packages(runner.__path__, "runner."):
    if not module.name.startswith(("runner.__main__", "runner.sandbox.ray")):
        with suppress(ImportError):
            import_module(module.name)
for library in ("anthropic", "mcp", "keyring", "jsonschema"):
    import_module(library)

records = [Record]
for record in records:
    record.model_rebuild(raise_errors=False)
    records += record.__subclasses__()
gc.freeze()
