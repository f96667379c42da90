"""scikit-learn, imports, generators and the manual's examples."""

import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, shared_file, simple

import rfptest
from rfptest import datasets
from rfptest.command.main import main


def test_importing_and_testing_load_no_heavy_library():
    code = (
        "import sys, rfptest; str(rfptest.feature_test(*rfptest.datasets.chain(), 1));"
        "print(*{name.split('.')[0] for name in sys.modules})"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert loaded.isdisjoint(
        {"matplotlib", "pandas", "pyarrow", "openpyxl", "sklearn", "distributed", "tqdm"}
    )


def test_the_generators_follow_the_papers_formulas():
    X, y = datasets.model_1(50, sigma=0, rng=0)
    assert y == pytest.approx(10 * X[:, 0] + 10 * (X[:, 5] == 2))
    X, y = datasets.model_2(50, sigma=0, rng=0)
    wave = np.where(X[:, 6] == 2, np.sin(np.pi * X[:, 0]), 0)
    assert y == pytest.approx(10 * wave + 20 * (X[:, 2] - 0.05) ** 2 + 10 * X[:, 3] + 10 * X[:, 1])
    X, y = datasets.model_3(20_000, p=6, beta=1e6, rng=0)
    assert np.corrcoef(X.T)[2, 3:5] == pytest.approx([0.15, 0.15**2], abs=0.025)
    assert np.array_equal(y, X[:, 1:5].sum(axis=1) > 0)
    data = datasets.Model4(*simple(900), {0: 0.1}, n_fit=500, n_trees=30, rng=0)(
        300, sigma=0, rng=0
    )
    assert (data.X.shape, data.names[-1]) == ((300, 5), "0_proxy")
    assert np.corrcoef([data.y, *data.X[:, [0, 4]].T])[0].min() > 0.9


PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if re.search("```python|\nrfptest \\w+ \\S+ --", page.read_text())
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = datasets.model_2(300, rng=0)
    data.frame().assign(y=np.abs(data.y), site=np.arange(300) // 5).to_csv(
        "survey.csv", index=False
    )
    for name in set(re.findall(r'"((?:airquality|meuse|pbc).csv)"', page.read_text())):
        shutil.copy(shared_file(f"tables/{name}"), name)
    scope = {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "python":
            exec(compile(code, str(page), "exec"), scope)
        for line in code.replace("\\\n", "").splitlines():
            if language == "sh" and line.startswith("rfptest "):
                assert main(shlex.split(line, comments=True)[1:]) == 0


@pytest.mark.parametrize(("script", "data"), [("demo", []), ("forest_fires", ["forestfires.csv"])])
def test_the_example_scripts_run(script, data, tmp_path):
    command = [sys.executable, ROOT / "examples" / f"{script}.py", *map(shared_file, data)]
    output = subprocess.check_output(command, text=True, cwd=tmp_path)
    assert "Null hypothesis" in output
    if script == "demo":
        assert output.endswith(f"{tmp_path.resolve() / 'penguins-report.html'}\n")
        assert "flipper_length_mm" in (tmp_path / "penguins-report.html").read_text()


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text()
    names = [*rfptest.__all__, *rfptest._LAZY, *rfptest.ImportanceOptions.__annotations__]
    assert [name for name in names if name not in reference] == []
