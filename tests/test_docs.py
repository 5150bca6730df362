"""The docs' examples run, their links lead somewhere, and they cover every public name and setting."""

import dataclasses
import json
import re
import runpy
import shlex

import pytest
import yaml
from support import EXAMPLES, ROOT

import dtdd

TUTORIALS = runpy.run_path(str(ROOT / "docs/tutorials.py"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks_of(page):
    return re.findall(r"^```(sh|python|json|toml)\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("name", TUTORIALS["PAGES"])
def test_a_tutorial_prints_what_it_shows(name, tmp_path):
    TUTORIALS["run_page"](name, tmp_path)


def shown_by(notebook):
    outputs = [one for cell in notebook["cells"] for one in cell.get("outputs", ())]
    return [kind for one in outputs for kind in one.get("data", [one.get("name")])]


def test_the_notebook_runs_and_shows_its_results(tmp_path):
    notebook, saved = TUTORIALS["run_notebook"](tmp_path), json.loads(text_of(ROOT / "docs/researcher.ipynb"))
    for one in (notebook, saved):
        kinds = shown_by(one)
        assert (kinds.count("image/png"), kinds.count("text/html") >= 5, "stderr" in kinds) == (2, True, False)
        assert r"<progress value=\"120\" max=\"120\">" in json.dumps(one)
    assert b"/Type3" not in (tmp_path / "comparison.pdf").read_bytes()


def test_the_citation_is_of_this_version():
    assert yaml.safe_load(text_of(ROOT / "CITATION.cff"))["version"] == dtdd.__version__


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks_of(page) and page.name not in TUTORIALS["PAGES"]],
    ids=lambda one: one.name,
)
def test_examples_run_outside_a_clone(page, cli, tmp_path):
    names = {}
    for kind, text in blocks_of(page):
        if kind == "python":
            exec(text, names)
            continue
        (tmp_path / f"block.{kind}").write_text(text)
        lines = {"json": "dtdd solve block.json", "toml": "dtdd study block.toml --drops 1 --out block"}.get(kind, text)
        for line in lines.replace("\\\n", "").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            answer = cli(*arguments)
            assert (program, answer.status) == ("dtdd", 0), answer.err


@pytest.mark.parametrize("scenario", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_example_scenarios_run(scenario):
    assert all(one["gains"] for one in dtdd.study(scenario, drops=1, jobs=1).scenarios)


def test_links_lead_somewhere():
    links = [
        (page, *link.partition("#")[::2]) for page in PAGES for link in re.findall(r"\]\(([^)]+)\)", text_of(page))
    ]
    assert links
    for page, name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), (page, name)
        if anchor:
            heads = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", head).lower().replace(" ", "-") for head in heads], (page, anchor)


def test_the_method_names_a_file_for_each_step_and_all_the_files():
    package = ROOT / "src" / "dtdd"
    isolated = package / "scheduling" / "isolated"
    names = re.findall(r"`([\w/]+\.py)`", text_of(ROOT / "docs" / "method.md"))
    named = {(package if name.startswith("core/") else isolated) / name for name in names}
    interior_point = {package / "core" / "kernels" / name for name in ("_interior.py", "_newton.py", "_sparse.py")}
    assert named >= {*isolated.glob("kernels/_[a-z]*.py"), *interior_point}
    assert all(path.exists() for path in named)


def test_the_architecture_page_names_only_paths_that_exist():
    paths = re.findall(r"`([\w/]+(?:/|\.pyi?))`", text_of(ROOT / "docs" / "architecture.md"))
    assert len(paths) > 40
    assert [path for path in paths if not (ROOT / "src" / "dtdd" / path).exists() and not (ROOT / path).exists()] == []


def fields(*kinds):
    return [item.name for kind in kinds for item in dataclasses.fields(kind) if not item.name.startswith("_")]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("python.md", [*dtdd.__all__, *fields(dtdd.ScheduleSettings)]),
        ("radio.md", fields(dtdd.RadioSettings, dtdd.DropSettings)),
        ("simulation.md", fields(dtdd.SimulationSettings)),
        ("formats.md", fields(dtdd.Node, dtdd.Schedule)),
    ],
)
def test_every_name_is_documented(page, names):
    assert [name for name in names if f"`{name}`" not in text_of(ROOT / "docs" / page)] == []


def test_the_tables_of_fields_follow_the_code():
    tables = runpy.run_path(str(ROOT / "docs/tables.py"))
    text = tables["PAGE"].read_text(encoding="utf-8")
    assert "| `height_m` |" in text
    assert tables["rewritten"](text) == text
