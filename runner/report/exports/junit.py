"""junit.xml: one test per case and one suite per skill, with errors distinct from failures."""

import re
from collections import Counter
from xml.etree import ElementTree as ET

from runner.report import formatting
from runner.report.sections import per_skill
from runner.report.sections.findings import case_faults, clipped
from runner.results.run import CaseResult, RunResult, SkillResult
from runner.results.trial import Status
from runner.text import printable

EVIDENCE_LIMIT = 4_000

# An ungraded case was not measured, and a CI system would show a skipped test as fine.
_ELEMENTS = {
    Status.FAILED: "failure",
    Status.ERROR: "error",
    Status.UNGRADED: "error",
    Status.SKIPPED: "skipped",
}


def render_junit(result: RunResult) -> bytes:
    root = ET.Element("testsuites", name="evalrun")
    tests = {case.id: _test_case(result, case) for case in result.cases}
    origin = {"Run": result.run_id, **formatting.provenance(result)}
    several = len(result.skills) > 1
    for skill in result.skills if several else ():
        if own := [tests.pop(case_id) for case_id in skill.case_ids]:
            root.append(_suite(result, skill.name, own, origin | _about(result, skill)))
    rest = list(tests.values())
    if result.stopped:  # The cases that it did reach may all have passed.
        rest.append(ET.Element("testcase", name="(the run)", classname=_xml_text(result.suite)))
        message = _xml_text(result.stopped.message)
        ET.SubElement(rest[-1], "error", message=message, type=result.stopped.reason)
    if rest or not len(root):
        about = _about(result, result.skills[0]) if len(result.skills) == 1 else {}
        root.append(_suite(result, result.suite, rest, origin | about))
    for total in ("tests", "failures", "errors"):
        root.set(total, str(sum(int(suite.attrib[total]) for suite in root)))
    for timed in (root, *(root if len(root) == 1 else ())):
        timed.set("time", f"{result.duration_s:.3f}")
    ET.indent(root)
    return b'<?xml version="1.0" encoding="UTF-8"?>\n%s\n' % ET.tostring(root, "unicode").encode()


def _suite(
    result: RunResult, name: str, tests: list[ET.Element], about: dict[str, str]
) -> ET.Element:
    counts = Counter(child.tag for test in tests for child in test)
    suite = ET.Element(
        "testsuite",
        name=_xml_text(name),
        tests=str(len(tests)),
        failures=str(counts["failure"]),
        errors=str(counts["error"]),
        skipped=str(counts["skipped"]),
        time=f"{sum(float(test.get('time', 0)) for test in tests):.3f}",
        timestamp=f"{result.started_at:%Y-%m-%dT%H:%M:%S}",
    )
    properties = ET.SubElement(suite, "properties")
    for label, value in about.items():
        ET.SubElement(properties, "property", name=_xml_text(label), value=_xml_text(value))
    suite.extend(tests)
    return suite


def _about(result: RunResult, skill: SkillResult) -> dict[str, str]:
    figures = {label: it.text for label, it in per_skill.skill_figures(result, skill).items()}
    unused = per_skill.unused_files(skill)
    return {"Skill": skill.name, **figures} | (
        {"Files unused": ", ".join(unused)} if unused else {}
    )


def _test_case(result: RunResult, case: CaseResult) -> ET.Element:
    test = ET.Element(
        "testcase",
        name=_xml_text(case.id),
        classname=_xml_text(result.suite),
        time=f"{sum(trial.duration_s for trial in case.trials):.3f}",
    )
    if tag := _ELEMENTS.get(case.status):
        message = case.reason or formatting.outcome(case)
        problem = ET.SubElement(
            test, tag, message=_xml_text(" ".join(clipped(case.status, message, 500).split()))
        )
        if tag != "skipped":
            problem.set("type", _problem_type(case))
            faults = dict.fromkeys(
                f"{title}\n{clipped(status, evidence, EVIDENCE_LIMIT)}".strip()
                for status, title, evidence in case_faults(result, case)
            )
            problem.text = _xml_text("\n\n".join(faults))
    prompt = formatting.shortened(case.prompt, EVIDENCE_LIMIT)
    ET.SubElement(test, "system-out").text = _xml_text(
        f"Prompt: {prompt}\nOutcome: {formatting.outcome(case)}"
    )
    return test


def _problem_type(case: CaseResult) -> str:
    kinds = (trial.failure_kind for trial in case.trials if trial.failure_kind)
    return str(next(kinds, case.status) if case.status is Status.ERROR else case.status)


def _xml_text(text: str) -> str:
    """Replace control characters, U+FFFE and U+FFFF, which XML 1.0 cannot represent."""
    return re.sub("[\ufffe\uffff]", "\ufffd", printable(text))
