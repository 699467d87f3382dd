"""report.html: the files in assets/report/ around the run's data, which their scripts draw.

Each trial is a block of JSON of its own. It is written as soon as it is read, so memory does not
grow with the run, and parsed only when it is opened, so a large page opens quickly.
"""

import base64
import hashlib
import html
from collections.abc import Iterator
from string import Template

import orjson
from pydantic import BaseModel

from runner.paths import shipped
from runner.report import formatting
from runner.report.html.artifacts import Gallery
from runner.report.html.detail import trial_detail
from runner.report.html.overview import overview
from runner.report.trial_files import StoredTrial
from runner.results.run import RunResult
from runner.results.trial import Status, TrialResult
from runner.store.run_folder import RunFolder
from runner.text import printable

PAGE_TEXT = 10_000_000
"""The characters of timelines and artifacts that all trials share."""
TRIAL_TEXT = 400_000
PAGE_IMAGES = 8_000_000

_STYLES = ("theme.css", "overview.css", "skills.css", "cases.css")
_SCRIPTS = (
    "dom.js",
    "overview.js",
    "skills.js",
    "plots.js",
    "cases.js",
    "trial.js",
    "timeline.js",
    "main.js",
)


def render_page(folder: RunFolder, result: RunResult) -> Iterator[bytes]:
    before, after = _joined("page.html").split("$data\n")
    style, script = _joined(*_STYLES), '"use strict";\n{\n' + _joined(*_SCRIPTS) + "}\n"
    blanks = {
        "title": html.escape(
            printable(f"{formatting.VERDICTS[result.exit_code][0]}: {result.suite}")
        ),
        "headline": formatting.headline(result),
        "style": style,
        "style_hash": _policy_hash(style),
        "script": script,
        "script_hash": _policy_hash(script),
    }
    yield Template(before).substitute(blanks).encode()
    yield from _data(folder, result)
    yield Template(after).substitute(blanks).encode()


def _data(folder: RunFolder, result: RunResult) -> Iterator[bytes]:
    cases = formatting.worst_first(result)
    yield _block("run-data", overview(result, cases))
    gallery = Gallery(PAGE_IMAGES)
    shares = sum(map(_share, formatting.all_trials(result)))
    for case_place, case in enumerate(cases):
        for trial_place, trial in enumerate(case.trials):
            budget = min(TRIAL_TEXT, PAGE_TEXT * _share(trial) // shares)
            detail = trial_detail(trial, StoredTrial(folder, trial), budget, gallery)
            yield _block(f"trial-{case_place}-{trial_place}", detail)
            for place, source in gallery.take_new().items():
                yield _block(f"image-{place}", source)


def _share(trial: TrialResult) -> int:
    """Weight a trial's text budget. Those that went wrong get more, as people open them."""
    return 1 if trial.status in (Status.PASSED, Status.SKIPPED) else 4


def _block(name: str, value: object) -> bytes:
    # With no "<" in it, no text can end the element.
    data = orjson.dumps(value, default=BaseModel.model_dump).replace(b"<", rb"\u003c")
    return b'<script type="application/json" id="%s">%s</script>\n' % (name.encode(), data)


def _joined(*names: str) -> str:
    return "\n".join((shipped("assets/report") / name).read_text("utf-8") for name in names)


def _policy_hash(source: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()
