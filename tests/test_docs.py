"""The code in the README, the manual and the notebook runs as printed."""

import json
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
from pydantic import BaseModel
from synthetic import ROOT
from typer.testing import CliRunner

import bayesfrag as bf
from bayesfrag.cli import app
from bayesfrag.study import schema
from bayesfrag.study.reading import check_study

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, workspace):
    text, names = page.read_text("utf-8"), {}
    for file, language, code in BLOCK.findall(text):
        if file:
            Path(file).write_text(code, "utf-8")
        elif language == "python":
            exec(code, names)
        elif language == "toml":
            check_study(tomllib.loads(code), page.name, workspace)
        elif language == "sh":
            for line in code.splitlines():
                program, *arguments = shlex.split(line)
                result = CliRunner().invoke(app, arguments, catch_exceptions=False)
                assert program == "bayesfrag" and result.exit_code == 0, result.output
                assert arguments[0] != "run" or Path(arguments[-1], "report.html").exists()
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_notebook(workspace, monkeypatch):
    (workspace / "docs").mkdir()
    monkeypatch.chdir(workspace / "docs")
    names = {}
    for cell in json.loads((ROOT / "docs/python.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            assert cell["execution_count"]
            exec("".join(cell["source"]), names)
    assert isinstance(names["fragility"], bf.Fragility)


def test_every_public_name_and_study_key_is_documented():
    api, keys = ((ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "study.md"))
    assert [name for name in bf.__all__ if getattr(bf, name) and f"`{name}`" not in api] == ["__version__"]
    sections = [
        item for item in vars(schema).values() if isinstance(item, type) and issubclass(item, BaseModel)
    ]
    assert not [
        key for section in sections for key in section.model_fields if not re.search(rf"\b{key}\b", keys)
    ]


def test_ci_runs_the_readme_test_command():
    assert "\nuv run pytest\n" in (ROOT / "README.md").read_text("utf-8")
    assert (ROOT / ".ci/run").read_text().endswith("\nuv run pytest\n")
