"""A verdict as JUnit XML: a suite for each group, and in it a test for each limit and each case."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from faultpin._text import printable
from faultpin_hil._bench.verdict import BenchResult, GroupResult, what_came


def junit_xml(verdict: BenchResult) -> bytes:
    name, run = verdict.scenario.name, verdict.run
    root = Element("testsuites", name=printable(name), time=f"{run.duration_s:.3f}")
    for judged in verdict.groups:
        _add_group(_child(root, "testsuite", name=f"{name}.{judged.group.name}"), judged)
    if run.stopped:
        test = _test(_child(root, "testsuite", name=name), "the run reaches its end")
        _child(test, "error", message=run.stopped)
    for suite in root:
        suite.set("timestamp", f"{run.started:%Y-%m-%dT%H:%M:%S}")
    for element in (root, *root):
        counted = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}
        for attribute, child in counted.items():
            element.set(attribute, str(len(element.findall(f".//{child}"))))
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"


def _add_group(suite: Element, judged: GroupResult) -> None:
    for check in judged.checks:
        test = _test(suite, f"limit {check.key}")
        if not check.passed:
            _child(test, "failure", message=str(check))
        _child(test, "system-out").text = str(check)
    # Numbered, since CI servers tell tests apart by name, and two random cases may read alike.
    tests = [_test(suite, f"{number}: {case.name}") for number, case in enumerate(judged.group.cases, 1)]
    for test, outcome in zip(tests, judged.outcomes, strict=False):
        words = "; ".join(what_came(outcome))
        if missed := judged.missed_by(outcome):
            _child(test, "failure", message=words).text = "\n".join(map(str, missed))
        _child(test, "system-out").text = printable(words)
    for test in tests[len(judged.outcomes) :]:
        _child(test, "skipped", message="the run stopped before this case")


def _test(suite: Element, title: str) -> Element:
    return _child(suite, "testcase", classname=suite.attrib["name"], name=title)


def _child(parent: Element, kind: str, **attributes: str) -> Element:
    """XML has no way at all to hold most control characters."""
    return SubElement(parent, kind, {key: printable(value) for key, value in attributes.items()})
