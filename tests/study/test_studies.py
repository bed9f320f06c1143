"""The command line and the study file, as a user meets them."""

import base64
import html
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from synthetic import cloud, command

import bayesfrag as bf
from bayesfrag.inference.sampling import sampler
from bayesfrag.output.exports.exchange import identifiers
from bayesfrag.study.examples import copy_example, list_examples
from bayesfrag.study.reading import read_study

AWKWARD = "=桥墩 <b>$x^$</b>"
STUDY = f"""
[data]
file = "runs.csv"
im = "PGA"

[components."{AWKWARD}"]
demand = "pier"
capacity = {{ slight = 0.006, "严重 & <i>" = 0.02 }}
dispersion = 0.25

[components.bearing]
capacity = {{ slight = 50 }}

[model]
seed = 1
chains = 2
draws = 600

[system]
exponents = {{ "{AWKWARD}" = 1, bearing = {{ median = 2, dispersion = 0.3 }} }}

[hazard]
file = "hazard.csv"

[output]
im = [0.1, 0.2, 0.4]
"""
BANDS = ["mean", "lower", "median", "upper"]
NRML = {"": "http://openquake.org/xmlns/nrml/0.5"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("研究 study")
    cloud(60).to_csv(folder / "runs.csv", index=False)
    (folder / "hazard.csv").write_text("PGA,rate\n0.01,0.5\n0.1,0.01\n1,5e-5\n4,1e-6\n")
    (folder / "study.toml").write_text(STUDY + 'figures = "svg"\n', "utf-8")
    result = command("run", folder / "study.toml", "--out", folder / "out")
    assert result.returncode == 0, result.stderr
    assert "Annual rates" in result.stdout and "prior only" in result.stderr
    return folder


def test_the_files_of_the_contract(finished):
    out = finished / "out"
    fragility, summary, comparison, risk = (
        pd.read_csv(out / f"{name}.csv") for name in ("fragility", "summary", "comparison", "risk")
    )
    assert fragility.columns.tolist() == ["component", "state", "im", *BANDS]
    assert fragility.groupby("component", sort=False).size().to_dict() == {
        f"'{AWKWARD}": 6,  # or a spreadsheet would take it for a formula
        "bearing": 3,
        "system": 6,
    }
    assert summary.columns.tolist()[2:] == [
        f"{name}{end}" for name in ("median_im", "dispersion") for end in ("", "_lower", "_upper")
    ]
    assert risk.columns.tolist() == ["component", "state", *BANDS]
    assert set(comparison.model) == {
        "linear",
        "quadratic",
        "flexible",
    } and comparison.weight.sum() == pytest.approx(1)
    assert xr.load_dataset(out / "responses.nc").demand.shape == (60, 2)
    attrs = xr.load_dataset(out / "results.nc").attrs
    assert (
        attrs["seed"] == 1
        and "runs.csv" in attrs["input_hashes"]
        and "hazard.csv" in attrs["input_hashes"]
        and "pymc" in attrs["package_versions"]
    )


def test_the_report_is_self_contained_and_keeps_names_as_text(finished):
    page = (finished / "out/report.html").read_text("utf-8")
    assert html.escape(AWKWARD) in page and "<b>" not in page and "<i>" not in page
    assert not re.search(r'(src|href)="(?!data:|#)', page) and "<script" not in page
    assert page.index("prior only") < page.index("Annual rate") < page.index("<h2>Data and fit")
    assert "<h2>Covariates" not in page
    figures = [
        ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r'base64,([^"]+)"', page)
    ]
    assert len(figures) == len(list((finished / "out/figures").iterdir())) > 10
    assert any(AWKWARD in "".join(figure.itertext()) for figure in figures)


def test_the_report_opens_in_a_browser_at_phone_width(finished, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    checks = "[...document.images].every(i => i.naturalWidth > 0), document.body.scrollWidth <= 392"
    probe = f"<script>onload = () => document.title = [{checks}]</script>"
    (page := tmp_path / "page.html").write_text(
        (finished / "out/report.html").read_text("utf-8") + "<style>body { width: 360px }</style>" + probe,
        "utf-8",
    )
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shown = subprocess.run(
        [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", page.as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert "<title>true,true</title>" in shown.stdout


def test_the_posterior_is_reused_only_while_data_and_model_stand(finished, tmp_path, monkeypatch):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    study, out = tmp_path / "study.toml", tmp_path / "out"

    def refuse(*_):
        raise RuntimeError("sampled")

    monkeypatch.setattr("bayesfrag.inference.fitting.sample", refuse)
    study.write_text(
        STUDY.replace("slight = 50", "slight = 70").replace('[hazard]\nfile = "hazard.csv"', ""), "utf-8"
    )
    bf.run_study(study, out)
    before, after = (pd.read_csv(folder / "summary.csv").median_im for folder in (finished / "out", out))
    assert after[0] == before[0] and after[2] > 1.3 * before[2]
    assert not (out / "risk.csv").exists() and not list(out.glob("figures/*"))

    kept = {path: path.read_bytes() for path in out.iterdir() if path.is_file()}
    for old, new in (
        ("seed = 1", "seed = 2"),
        ("seed = 1", "seed = 1\npriors.slope = [1, 1]"),
        ("seed = 1", 'seed = 1\nmean = "linear"'),
    ):
        study.write_text(STUDY.replace(old, new), "utf-8")
        with pytest.raises(RuntimeError, match="sampled"):
            bf.run_study(study, out)
    study.write_text(STUDY, "utf-8")
    monkeypatch.setattr("bayesfrag.output.report.study_page.write_report", refuse)
    with pytest.raises(RuntimeError):
        bf.run_study(study, out)
    monkeypatch.setattr("bayesfrag.output.results.Results.write", lambda *_, **__: None)
    cloud(60, seed=9).to_csv(tmp_path / "runs.csv", index=False)
    with pytest.raises(RuntimeError, match="sampled"):
        bf.run_study(study, out)
    assert kept == {path: path.read_bytes() for path in out.iterdir() if path.is_file()}


def test_a_rerun_samples_neither_the_ranking_nor_the_limit_state(tmp_path, monkeypatch):
    study = copy_example("exponent_inference", tmp_path / "study")
    text = study.read_text().replace(
        "seed = 1", 'seed = 1\nmean = "linear"\nchains = 2\ndraws = 300\ntune = 100'
    )
    text = text.replace("median_uncertainty = 0.1", "")
    study.write_text(text.replace('im_unit = "g"', 'im_unit = "g"\nrank_ims = ["PGV"]'))
    subjects, attempt = [], sampler._attempt

    def counted(density, problem, settings, title, **options):
        subjects.append(title)
        return attempt(density, problem, settings, title, **options)

    monkeypatch.setattr(sampler, "_attempt", counted)
    monkeypatch.setattr("bayesfrag.output.report.study_page.write_report", lambda *_: None)
    first = bf.run_study(study, tmp_path / "out")
    assert subjects.count("Sampling the linear model") == 2  # for PGA and for PGV
    assert first.limit_state_fit.posterior.sizes["draw"] == 300
    subjects.clear()
    again = bf.run_study(study, tmp_path / "out")
    assert not subjects and again.notes == first.notes
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table, check_dtype=False)


def test_exports_give_back_our_probabilities(finished):
    bf.export(finished / "out")
    folder, ours = (
        finished / "out/exports",
        pd.read_csv(finished / "out/fragility.csv").query("component == 'system' and state == 'slight'"),
    )
    discrete, continuous = (
        ElementTree.parse(folder / f"openquake_{form}.xml") for form in ("discrete", "continuous")
    )
    assert re.fullmatch(r"\w+ \w+", discrete.findtext(".//limitStates", namespaces=NRML), re.ASCII)
    for name, column in (("system", "mean"), ("system_upper", "upper")):
        function = discrete.find(f".//fragilityFunction[@id='{name}']", NRML)
        levels, poes = (
            np.array(function.findtext(tag, namespaces=NRML).split(), dtype=float) for tag in ("imls", "poes")
        )
        assert np.interp(ours.im, levels, poes) == pytest.approx(ours[column].to_numpy(), abs=0.004)
    params, limits = (continuous.find(f".//{tag}", NRML).attrib for tag in ("params", "imls"))
    variance = np.log1p((float(params["stddev"]) / float(params["mean"])) ** 2)
    lognormal = stats.lognorm(np.sqrt(variance), scale=float(params["mean"]) * np.exp(-variance / 2))
    assert lognormal.cdf(ours.im) == pytest.approx(ours["mean"].to_numpy(), abs=0.015)
    assert float(limits["minIML"]) < float(limits["noDamageLimit"])

    row = pd.read_csv(folder / "pelicun_fragility.csv", index_col="ID").loc["system"]
    assert (row["Demand-Directional"], row["LS1-Theta_0"]) == pytest.approx((1, lognormal.median()), rel=1e-5)
    book = openpyxl.load_workbook(folder / "results.xlsx")
    assert {"notes", "fragility", "summary", "comparison", "risk"} <= set(book.sheetnames)
    assert (
        book["summary"]["A2"].value,
        book["summary"]["A2"].data_type,
        book["summary"]["C2"].data_type,
    ) == (AWKWARD, "s", "n")


def test_exported_names_are_short_plain_and_distinct():
    names = identifiers(["轻微", "严重", "a b", "a-b", "x" * 90, "x" * 91, "Düzce"], "state")
    assert len(set(names)) == 7 and all(re.fullmatch(r"\w{1,75}", name, re.ASCII) for name in names)


def test_fit_command_needs_no_study_and_no_opensees(finished, tmp_path):
    (tmp_path / "openseespy.py").write_text("raise RuntimeError('cannot load')")
    arguments = [
        "--im",
        "PGA",
        "--capacity",
        "pier=0.006,0.02",
        "--dispersion",
        "pier=0.25",
        "--mean",
        "linear",
    ]
    result = command("fit", finished / "runs.csv", *arguments, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    median = float(re.search(r"pier +moderate +(\S+)", result.stdout)[1])
    assert median == pytest.approx((0.02 / 0.025) ** (1 / 1.1), rel=0.2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dispersion = 0.25", "dispersoin = 0.25", "unknown key 'dispersoin'.*Did you mean 'dispersion'"),
        ("[hazard]", "[hazzard]", "Did you mean 'hazard'"),
        ('file = "runs.csv"', 'flie = "runs.csv"', r"in \[data\]. Did you mean 'file'"),
        ("median = 2", "medain = 2", "Did you mean 'median'"),
        ('im = "PGA"', "", r"\[data\] needs the key 'im'"),
        ("slight = 0.006", "slight = 0.6", "must increase"),
        ("seed = 1", 'seed = "one"', "model.seed = 'one'.*integer"),
        ("seed = 1", 'mean = "cubic"', "'linear', 'quadratic'"),
        ("seed = 1", "priors.slop = [1, 1]", "Did you mean 'slope'"),
        (", bearing = { median = 2, dispersion = 0.3 }", "", "No exponent is given for bearing"),
        ("[output]", "[output]\nlevel = 90", "output.level = 90.*less than 1"),
        ("[output]", "[output]\ncovariates.scour = 2", "not among the study's covariates"),
        (
            "[output]",
            '[counts]\nfile = "a"\nim = "b"\nruns = 3\nexceedances.s = "k"\n[output]',
            "exactly one of",
        ),
        ('"runs.csv"', r'"C:\Users\me\runs.csv"', "with / instead"),
        ('"runs.csv"', r'"data\runs.csv"', "with / instead"),
        ('"PGA"', "“PGA”", "plain quotes"),
    ],
)
def test_faults_in_a_study_get_one_clear_message(tmp_path, old, new, message):
    (study := tmp_path / "study.toml").write_text(STUDY.replace(old, new), "utf-8")
    with pytest.raises(bf.InputError, match=f"study.toml.*{message}"):
        read_study(study)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gbk"])
def test_studies_saved_by_notepad(tmp_path, encoding):
    (study := tmp_path / "study.toml").write_bytes(STUDY.replace("\n", "\r\n").encode(encoding))
    assert list(read_study(study)[0].components) == [AWKWARD, "bearing"]


def test_bad_input_exits_with_2_and_no_traceback(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY, "utf-8")
    result = command("run", tmp_path / "study.toml", "--out", tmp_path / "out")
    assert (
        result.returncode == 2
        and result.stderr.count("\n") == 1
        and "hazard.csv does not exist" in result.stderr
    )


def test_help_and_study_errors_load_no_heavy_library():
    code = "import sys, bayesfrag.cli, bayesfrag.study.reading\n"
    code += "print({'numpy', 'pymc', 'openseespy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_counts_and_published_studies(tmp_path):
    (tmp_path / "k.csv").write_text("Sa,k1,k2\n0.2,2,0\n0.4,11,2\n0.6,21,9\n0.9,28,19\n1.3,30,27\n")
    (tmp_path / "counts.toml").write_text(
        '[counts]\nfile = "k.csv"\nim = "Sa"\nruns = 30\nexceedances = { slight = "k1", moderate = "k2" }'
    )
    summary = bf.run_study(tmp_path / "counts.toml", tmp_path / "out").tables["summary"]
    assert summary.component.tolist() == ["system"] * 2 and summary.median_im.tolist() == pytest.approx(
        [0.45, 0.75], rel=0.08
    )
    with pytest.raises(bf.InputError, match="--imt"):
        bf.export(tmp_path / "out", ["openquake"])

    (tmp_path / "liang.toml").write_text(
        '[published]\nim = "PGA"\nim_range = [0.1, 1.5]\n'
        "coefficients.pile = [0.3979, 0.8446]\nsigma.pile = 0.4199\n"
        "[components.pile]\ncapacity = { slight = 1 }\n[output]\nim = [0.6]"
    )
    assert bf.run_study(tmp_path / "liang.toml", tmp_path / "out").tables["fragility"]["mean"][
        0
    ] == pytest.approx(0.4682, abs=1e-4)
    assert not (tmp_path / "out/comparison.csv").exists()


def test_every_example_copies_whole_and_one_runs_from_opensees(tmp_path):
    for name in list_examples():
        study, _ = read_study(copy_example(name, tmp_path / name))
        assert not study.structure or study.structure.model.parent == tmp_path / name
    with pytest.raises(bf.InputError, match="already exists"):
        copy_example("highway_bridge", tmp_path / "highway_bridge")
    study = tmp_path / "highway_bridge/paper.toml"
    study.write_text(
        study.read_text()
        .replace("count = 25", "count = 5")
        .replace("0.35, 0.55, 0.75, ", "0.55, ")
        .replace("seed = 1", 'seed = 1\nmean = "linear"\nchains = 2\ndraws = 300')
    )
    results = bf.run_study(study, tmp_path / "out")
    assert results.posterior.best.data.sizes["run"] == 15 and results.posterior.best.loo().n_data_points <= 5
    assert "synthetic" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path):
    code = (
        "import numpy as np; from bayesfrag.inference.sampling.packed import _log_prior;"
        "print(_log_prior(np.array([3.0]), np.array([[0.0], [1], [2], [-1]]))[0], "
        "_log_prior.stats.cache_hits.total())"
    )

    def run(cache):
        environment = os.environ | {"BAYESFRAG_CACHE": str(cache)}
        return subprocess.run(
            [sys.executable, "-c", code], env=environment, capture_output=True, text=True
        ).stdout.split()

    assert run(tmp_path) == ["-0.5", "0"] and run(tmp_path) == ["-0.5", "1"]
    for stored in tmp_path.rglob("*.nb?"):
        stored.write_bytes(stored.read_bytes()[:50] + b"corrupted")
    assert run(tmp_path) == ["-0.5", "0"] and run(stored / "below a file")[0] == "-0.5"
