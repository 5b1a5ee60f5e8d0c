"""The reference pages against the code: their snippets run, and they miss no key or option."""

import contextlib
import functools
import importlib
import itertools
import re
import shlex
import shutil
import tomllib
import typing

import click
import pytest
from pydantic import BaseModel

import beamhil
from beamhil.cli import main
from beamhil.drivers.registry import DRIVERS, find_driver
from beamhil.lut.hardware.chips.chip import Chip
from beamhil.lut.synthesis.design import METHODS
from beamhil.project.settings import ProjectSettings
from support import ROOT, cli, cli_json
from support.manual import blocks, run_blocks

PAGES = [
    f"docs/{name}.md"
    for name in ("project", "commands", "methods", "hardware", "firmware", "files", "formats")
]
EXAMPLES = sorted(path.name for path in (ROOT / "examples").glob("*.toml"))


@functools.cache
def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def prose(markdown):
    return re.sub(r"^```.*?^```$", "", markdown, flags=re.MULTILINE | re.DOTALL)


def section(page, title):
    """The text under a heading, with its subsections."""
    found = re.search(rf"^(#+) {re.escape(title)}\n", text(page), re.MULTILINE)
    assert found, f"{page} has no section {title}"
    return re.split(rf"(?m)^#{{2,{len(found[1])}}} ", text(page)[found.end() :])[0]


def code_words(markdown):
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`]+)`", prose(markdown)))))


def listed(markdown, title):
    """The names in the first column of every table whose first column has this title."""
    tables = re.findall(rf"^\| {title} \|.*\n((?:\|.*\n)+)", markdown, re.MULTILINE)
    cells = [row.split("|")[1] for table in tables for row in table.splitlines()]
    return {name for cell in cells for name in re.findall(r"`([\w-]+)", cell)}


def keys(annotation):
    """Every key of the schemas in a type, at any depth."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields.items()
        return {key for name, f in fields for key in {f.alias or name, *keys(f.annotation)}}
    return {key for inner in typing.get_args(annotation) for key in keys(inner)}


def commands(group=main, path=()):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if isinstance(command, click.Group):
            yield from commands(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


def run_line(line):
    program, *args = shlex.split(line, comments=True)
    assert program == "beamhil", line
    result = cli(*args)
    assert result.exit_code == 0, f"{line}\n{result.output}"


@pytest.fixture
def in_examples(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    with contextlib.chdir(tmp_path):
        yield tmp_path


@pytest.mark.slow
def test_the_commands_page_runs(in_examples):
    """In this process, since starting Python for each of its lines would take most of the time."""
    found = blocks(text("docs/commands.md"))
    assert {language for language, _ in found} == {"sh", "text"}
    for language, block in found:
        for line in block.splitlines() if language == "sh" else ():
            run_line(line)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if page != "docs/commands.md"])
def test_the_other_pages_run(page, tmp_path):
    assert all(language for language, _ in blocks(text(page))), "give each block a language"
    run_blocks(text(page), tmp_path)


@pytest.mark.slow
def test_the_parts_page_runs(tmp_path):
    run_blocks(text("docs/parts.md"), tmp_path)
    assert len((tmp_path / "frames.csv").read_text(encoding="utf-8").splitlines()) == 1 + 8


def test_a_part_file_is_documented_with_its_own_keys():
    assert keys(Chip) - {"mode"} - code_words(section("docs/parts.md", "Keys")) == set()


@pytest.mark.slow
def test_the_driver_of_the_hardware_page_is_given_a_30_degree_slope(tmp_path):
    run_blocks(section("docs/hardware.md", "Your own driver"), tmp_path)
    codes = [int(code) for code in (tmp_path / "codes.txt").read_text().split()]
    assert [(a - b) % 16 for a, b in itertools.pairwise(codes)] == [4] * 7


def test_python_snippets_use_public_names_only():
    for page in PAGES:
        assert not re.search(r"from beamhil|import beamhil\.", text(page)), page
        code = "".join(block for language, block in blocks(text(page)) if language != "c")
        assert set(re.findall(r"\bbeamhil\.(\w+)", code)) <= set(beamhil.__all__), page


@pytest.mark.parametrize("page", PAGES)
def test_toml_snippets_are_valid(page, tmp_path, monkeypatch):
    (tmp_path / "acme.py").write_text("class Shifters: ...")
    monkeypatch.syspath_prepend(tmp_path)
    rest = {"frequency_hz": 10.3e9, "array": {"elements": 8, "spacing_mm": 14}}
    for language, block in blocks(text(page)):
        if language == "toml":
            beamhil.parse_project(rest | tomllib.loads(block))


def test_the_top_level_keys_are_documented():
    titles = re.findall(r"^## `\[+(\w+)", text("docs/project.md"), re.MULTILINE)
    plain = listed(section("docs/project.md", "Top level"), "key")
    assert {*titles, *plain} == set(ProjectSettings.model_fields)


@pytest.mark.parametrize(
    "name", [name for name, field in ProjectSettings.model_fields.items() if keys(field.annotation)]
)
def test_a_section_is_documented_with_its_own_keys(name):
    real = keys(ProjectSettings.model_fields[name].annotation)
    for driver in DRIVERS.get(name, ()):
        real |= keys(getattr(find_driver(name, driver), "Settings", None))
    real.discard("settings")  # where `paired` keeps each half's keys; nobody writes it
    title = f"`[[{name}]]`" if name in ("beam", "family") else f"`[{name}]`"
    written = section("docs/project.md", title)
    inherited = section("docs/project.md", "`[[beam]]`") if name == "family" else ""
    assert real - code_words(written + inherited) == set()
    assert listed(written, "key") - real == set()


@pytest.mark.parametrize("method", METHODS)
def test_a_method_is_documented_with_its_options_and_an_example(method):
    module = importlib.import_module(METHODS[method].partition(":")[0])
    real = keys(getattr(module, f"{method.capitalize()}Options", None))
    assert real or method in ("uniform", "given")
    written = section("docs/methods.md", f"`{method}`")
    inherited = section("docs/methods.md", "`taper`") if method == "edge" else ""
    assert real - code_words(written + inherited) == set()
    assert listed(written, "option") - real == set()
    assert written.lstrip().startswith("Choose it")
    example = beamhil.load_project(ROOT / re.search(r"examples/[\w-]+\.toml", written)[0])
    assert method in {beam.method or "convex" for beam in example.beams}


def test_the_hardware_pages_list_every_driver():
    real = {name for drivers in DRIVERS.values() for name in drivers} - {"sim"}
    assert listed(text("docs/hardware.md") + "\n" + text("docs/instruments.md"), "driver") == real


@pytest.mark.parametrize(("name", "command"), list(commands()))
def test_a_command_is_documented_with_its_own_options(name, command):
    title = "record" if name.startswith("record ") else name
    written = section("docs/commands.md", f"`{title}`")
    assert name in written or title == name
    common = section("docs/commands.md", "Output and exit status")
    named = set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", written + common))
    options = [param for param in command.params if isinstance(param, click.Option)]
    real = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    assert real - named == set()
    assert listed(written, "option") - real == set()


def anchors(path):
    found = []
    for title in re.findall(r"^#+ (.*)", prose(path.read_text(encoding="utf-8")), re.MULTILINE):
        found.append(re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-"))
    return {f"{a}-{n}" if (n := found[:i].count(a)) else a for i, a in enumerate(found)}


@pytest.mark.parametrize(
    "page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]), ids=lambda p: p.name
)
def test_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page.read_text(encoding="utf-8"))):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs_with_the_command_on_its_first_line(name, in_examples):
    line = (in_examples / name).read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
    assert name in line.split()
    run_line(line)


def test_the_stated_numbers_of_calibration_readings(in_examples):
    stated = section("docs/methods.md", "How many readings")
    plain, deep = re.search(r"under (\d+) readings .* about ([\d,]+)\.", stated).groups()
    calibrate = ("calibrate", "bench.toml", "-o", "calibration.json")
    assert cli_json(*calibrate)["readings"] < int(plain)
    about = pytest.approx(int(deep.replace(",", "")), rel=0.1)
    assert cli_json(*calibrate, "--for-beams")["readings"] == about


def test_the_performance_page_covers_every_benchmark():
    topics = {path.stem.removeprefix("bench_") for path in (ROOT / "benchmarks").glob("bench_*.py")}
    assert topics and topics <= code_words(text("docs/performance.md"))
