"""A verdict as JUnit XML: a suite for each beam, and a case for each check."""

import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from beamhil.verification.result import Outcome, Result

# XML 1.0 has no way to write these, even as references.
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_COUNTED = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}
_TAGS = {"fail": "failure", "error": "error", "aborted": "error"}


def junit_xml(result: Result) -> bytes:
    root = Element("testsuites", name=f"beamhil ({result.basis})")
    for beam in result.judged:
        suite = _suite(root, beam.name, result)
        for check in beam.checks:
            limit, measured, margin, uncertainty = check.texts
            text = f"limit {limit}" if limit else ""
            if measured:
                basis = f"inferred from {result.basis} readings" if check.inferred else result.basis
                text += f", {basis} {measured} {uncertainty}".rstrip() + f", margin {margin}"
            text += " (marginal)" * check.marginal
            _case(suite, check.name, check.outcome, f"{text}. {check.note}".strip(". "))
    for name in result.skipped:
        case = SubElement(_suite(root, name, result), "testcase", classname=_text(name), name="all")
        SubElement(case, "skipped", message="It is for another temperature than the bench's.")
    if not result.beams:
        _case(_suite(root, "run", result), "run", result.outcome, " ".join(result.messages))
    # Few CI servers show properties, and all of them show a suite's output.
    assumed = "\n".join(f"Assumes {one.name}: {one.text}" for one in result.assumptions)
    for suite in root if assumed else ():
        SubElement(suite, "system-out").text = _text(assumed)
    for element in (*root, root):
        for key, tag in _COUNTED.items():
            element.set(key, str(len(element.findall(f".//{tag}"))))
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _text(text: str) -> str:
    return _ILLEGAL.sub(lambda match: ascii(match[0])[1:-1], text)


def _suite(root: Element, name: str, result: Result) -> Element:
    suite = SubElement(root, "testsuite", name=_text(name))
    properties = SubElement(suite, "properties")
    facts = {"basis": result.basis, "scan": result.scan, "serial": result.serial}
    facts |= {"correction": result.correction}
    facts |= {f"assumes {one.name}": one.text for one in result.assumptions}
    for key, value in (facts | result.instruments).items():
        if value:
            SubElement(properties, "property", name=key, value=_text(value))
    return suite


def _case(suite: Element, name: str, outcome: Outcome, message: str) -> None:
    case = SubElement(suite, "testcase", classname=suite.attrib["name"], name=_text(name))
    if outcome == "pass":
        SubElement(case, "system-out").text = _text(message)
    else:
        SubElement(case, _TAGS[outcome], message=_text(message))
