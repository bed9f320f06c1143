"""The code in the README, the manual and the notebook runs as printed."""

import ast
import doctest
import inspect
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
from bayesfrag import parts, plots
from bayesfrag.cli import app
from bayesfrag.inference.sampling.sampler import Settings
from bayesfrag.study import schema
from bayesfrag.study.reading import check_study

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)

    # What is tried here is that the code runs, which takes no more than a few draws.
    def with_few_draws(settings):
        if not settings.by_user:
            object.__setattr__(settings, "draws", min(settings.draws, 250))
            object.__setattr__(settings, "chains", 2)

    monkeypatch.setattr(Settings, "__post_init__", with_few_draws)
    return tmp_path


@pytest.mark.parametrize(
    "page",
    # That one compiles two PyMC models.
    [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name == "pymc.md")) for page in PAGES],
)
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


def test_completion_shows_the_documented_names_and_no_others(cloud_fit):
    api = (ROOT / "docs/api.md").read_text("utf-8")
    fragility = cloud_fit.fragility({"pier": {"slight": 0.01}})
    made = [cloud_fit, bf.compare({"one": cloud_fit}), fragility, bf.Results(cloud_fit, fragility)]
    for own in made:
        row = re.search(rf"^\| `{type(own).__name__}` \|(.*)", api, re.MULTILINE)[1]
        assert set(re.findall(r"`(\w+)", row)) <= set(dir(own))
    classes = [own for name in bf.__all__ if inspect.isclass(own := getattr(bf, name))]
    for own in [*made, *(own for own in classes if not issubclass(own, Exception))]:
        arguments = inspect.signature(own if inspect.isclass(own) else type(own)).parameters
        assert not [n for n in dir(own) if n[0] != "_" and n not in arguments and f"`{n}" not in api], own


def test_every_public_name_has_an_example_with_its_present_arguments():
    public = {name: getattr(module, name) for module in (bf, plots, parts) for name in module.__all__}
    for name in public.keys() - {"__version__", "InputError", "SimulationError", "BayesfragWarning"}:
        examples = doctest.DocTestParser().get_examples(public[name].__doc__)
        assert examples, name
        for call in ast.walk(ast.parse("".join(example.source for example in examples))):
            if isinstance(call, ast.Call) and getattr(call.func, "id", "") in public:
                inspect.signature(public[call.func.id]).bind(*call.args, **{k.arg: k for k in call.keywords})


def test_ci_runs_the_readme_test_command():
    assert "\nuv run pytest\n" in (ROOT / "README.md").read_text("utf-8")
    assert "\nuv run pytest\nuv run pytest -m slow" in (ROOT / ".ci/run").read_text()
