"""The README's program and each tutorial, run as they are written."""

import csv

import pytest

from support import ROOT, shared_data
from support.manual import blocks, run_blocks, sections

pytestmark = pytest.mark.slow

TUTORIALS = {title: text for title, text in sections("docs/tutorials.md").items() if title}


def test_the_readmes_program_passes(tmp_path):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    wanted = [(kind, text) for kind, text in blocks(readme) if kind in ("toml", "python")]
    printed = run_blocks("".join(f"```{kind}\n{text}```\n" for kind, text in wanted), tmp_path)
    assert printed.startswith("pass simulated")
    assert "reject_40" in (tmp_path / "beams.h").read_text(encoding="utf-8").replace("-", "_")


def check_desk(folder, printed):
    assert "Set range.sweep_hz = [9.2e9, 11.4e9]" in " ".join(printed.split())


def check_firmware(folder, printed):
    with (folder / "frames.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["name"] == "scan_az+10_el-20"]
    sent = [int(word, 16) for word in (folder / "sent.txt").read_text().split()]
    assert sent == [int(row["bits"], 2) for row in rows]
    assert [word >> 11 for word in sent] == list(range(16))


def check_scanner(folder, printed):
    assert "row 0, column 3" in printed
    assert "PASS (marginal" in printed


def check_range(folder, printed):
    assert 'tests="12" failures="0" errors="0"' in (folder / "runs/SN-0042/junit.xml").read_text()
    assert "Status 1" in printed


def check_mount(folder, printed):
    assert '"inferred": true' in (folder / "tile/result.json").read_text(encoding="utf-8")


# What a tutorial's prose claims, beyond its commands' success, by its title's first word.
CLAIMS = {
    "Desk": check_desk,
    "Firmware": check_firmware,
    "Scanner": check_scanner,
    "Range": check_range,
    "Mount": check_mount,
}


def test_each_claim_has_its_tutorial():
    assert set(CLAIMS) <= {title.partition(":")[0] for title in TUTORIALS}


@pytest.mark.parametrize("title", TUTORIALS)
def test_a_tutorial_runs_as_written(tmp_path, title):
    if "beamhil states shifter" in TUTORIALS[title]:
        (tmp_path / "shifter").symlink_to(shared_data("shifter-5g8"))
    printed = run_blocks(TUTORIALS[title], tmp_path)
    assert "Traceback" not in printed
    if check := CLAIMS.get(title.partition(":")[0]):
        check(tmp_path, printed)


def test_the_api_example_runs(tmp_path):
    assert run_blocks(sections("docs/architecture.md")["Python API"], tmp_path) == ""
