"""junit.xml: a test a case, with failures and errors apart."""

import re
from collections import Counter
from xml.etree import ElementTree as ET

from runner.report import words
from runner.report.findings import case_faults
from runner.results.run import CaseResult, RunResult
from runner.results.trial import Status
from runner.text import one_line, printable

EVIDENCE_LIMIT = 4_000

# An ungraded case was not measured, and a CI system would show a skipped test as fine.
_ELEMENTS = {
    Status.FAILED: "failure",
    Status.ERROR: "error",
    Status.UNGRADED: "error",
    Status.SKIPPED: "skipped",
}


def render_junit(result: RunResult) -> bytes:
    tests = [_test_case(result, case) for case in result.cases]
    if result.stopped:  # The cases that it did reach may all have passed.
        tests.append(ET.Element("testcase", name="(the run)", classname=_xml_text(result.suite)))
        message = _xml_text(result.stopped.message)
        ET.SubElement(tests[-1], "error", message=message, type=result.stopped.reason)
    counts = Counter(child.tag for test in tests for child in test)
    totals = {
        "tests": str(len(tests)),
        "failures": str(counts["failure"]),
        "errors": str(counts["error"]),
        "time": f"{result.duration_s:.3f}",
    }
    root = ET.Element("testsuites", totals, name="evalrun")
    suite = ET.SubElement(
        root,
        "testsuite",
        totals,
        name=_xml_text(result.suite),
        skipped=str(counts["skipped"]),
        timestamp=f"{result.started_at:%Y-%m-%dT%H:%M:%S}",
    )
    properties = ET.SubElement(suite, "properties")
    for name, value in {"Run": result.run_id, **words.provenance(result)}.items():
        ET.SubElement(properties, "property", name=_xml_text(name), value=_xml_text(value))
    suite.extend(tests)
    ET.indent(root)
    return b'<?xml version="1.0" encoding="UTF-8"?>\n%s\n' % ET.tostring(root, "unicode").encode()


def _test_case(result: RunResult, case: CaseResult) -> ET.Element:
    test = ET.Element(
        "testcase",
        name=_xml_text(case.id),
        classname=_xml_text(result.suite),
        time=f"{sum(trial.duration_s for trial in case.trials):.3f}",
    )
    if tag := _ELEMENTS.get(case.status):
        message = case.reason or words.outcome(case)
        problem = ET.SubElement(test, tag, message=_xml_text(one_line(message, 500)))
        if tag != "skipped":
            problem.set("type", _problem_type(case))
            faults = dict.fromkeys(
                f"{title}\n{words.shortened(evidence, EVIDENCE_LIMIT)}".strip()
                for _, title, evidence in case_faults(result, case)
            )
            problem.text = _xml_text("\n\n".join(faults))
    prompt = words.shortened(case.prompt, EVIDENCE_LIMIT)
    ET.SubElement(test, "system-out").text = _xml_text(
        f"Prompt: {prompt}\nOutcome: {words.outcome(case)}"
    )
    return test


def _problem_type(case: CaseResult) -> str:
    kinds = (trial.failure_kind for trial in case.trials if trial.failure_kind)
    return str(next(kinds, case.status) if case.status is Status.ERROR else case.status)


def _xml_text(text: str) -> str:
    """XML 1.0 has no way to write control characters, or these two."""
    return re.sub("[\ufffe\uffff]", "\ufffd", printable(text))
