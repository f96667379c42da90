"""The report, as a browser shows it, and the figures and tables that go with it."""

import functools
import html
import http.server
import json
import os
import re
import shutil
import subprocess
import threading
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager
from support import simple

import rfptest
from rfptest.command.main import main

SCRIPT = "<script>document.title='run'</script>"
LEVEL = "<img src=/level.png>"
# It loads the pages in frames, and writes down what each then holds.
HARNESS = """<body onload="document.body.textContent = JSON.stringify(
  [...document.querySelectorAll('iframe')].map(({contentWindow: w, contentDocument: d}) => ({
    title: d.title, text: d.body.innerText, scripts: d.scripts.length,
    requests: w.performance.getEntriesByType('resource').map(one => one.name),
    pictures: [...d.images].map(one => one.naturalWidth),
    overflow: d.documentElement.scrollWidth - d.documentElement.clientWidth})))">
<iframe src=report.html width=1100></iframe><iframe src=report.html width=360></iframe>
<iframe src=unguarded.html></iframe><iframe src=leaky.html></iframe>"""


def survey():
    random = np.random.default_rng(0)
    a, b, c = random.normal(size=(3, 300))
    soil = random.choice(["clay", "$x^$", LEVEL], 300)
    days = np.datetime64("2020-01-01") + random.integers(0, 900, 300)
    y = a + b + a * b + 2 * (soil == LEVEL) + (days - days.min()).astype(int) / 300
    columns = {SCRIPT: a, "b_1 | 50%": b, "twin": b + c / 30, "soil": soil, "day": days}
    return pd.DataFrame({**columns, "y": np.append(np.nan, (y + random.normal(size=300))[1:])})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    survey().to_csv(folder / "survey.csv", index=False)
    words = ["analyze", folder / "survey.csv", "--target", "y", "--seed", "7"]
    words += ["--report", folder / "report.html", "--output", folder / "saved.json"]
    assert main(list(map(str, words))) == 0
    return folder


@pytest.fixture
def analysis(folder):
    yield rfptest.load(folder / "saved.json")
    plt.close("all")


def browse(folder):
    """Return what each frame of the harness holds, and the paths that were asked for."""
    if (browser := shutil.which("chromium")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("install Debian's chromium")
    asked = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    handler = functools.partial(Handler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        flags = [
            "--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--dump-dom",
            "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            f"--user-data-dir={folder / 'profile'}", f"http://127.0.0.1:{server.server_port}/",
        ]  # fmt: skip
        plain = {**os.environ, "LD_PRELOAD": ""}  # It hangs under a sanitizer's library.
        try:
            page = subprocess.run(
                [browser, *flags], capture_output=True, timeout=120, check=True, env=plain
            )
        finally:
            server.shutdown()
    return json.loads(
        html.unescape(re.search(r">(\[\{.*\])</body>", page.stdout.decode())[1])
    ), asked


def test_a_browser_shows_it_all_and_fetches_nothing(folder):
    # Without its security policy, the page is seen to want nothing. A leak is seen to be noticed.
    unguarded = re.sub("<meta http-equiv.*", "", (folder / "report.html").read_text())
    (folder / "unguarded.html").write_text(unguarded)
    (folder / "leaky.html").write_text(unguarded + "<img src=/leak.png>")
    (folder / "index.html").write_text(HARNESS)
    (*frames, leaky), asked = browse(folder)
    assert [name.rpartition("/")[2] for name in leaky["requests"]] == ["leak.png"]
    assert {path for path in asked if not path.endswith((".html", ".ico"))} == {"/", "/leak.png"}
    for frame in frames:
        assert (frame["title"], frame["scripts"], frame["requests"]) == (
            "What matters for y",
            0,
            [],
        )
        assert len(frame["pictures"]) == 8
        assert min(frame["pictures"]) > 100
        for text in (
            f"y rises with {SCRIPT}",
            f"highest for {LEVEL}",
            "95% CI",
            "At least one of",
            "depends on",
            "row order",
            "The file was survey.csv",
            "Left out 1 of 300 rows",
            f"rfptest {rfptest.__version__} (analyze, seed 7)",
            "Coleman, T., Peng, W. and Mentch, L. (2022)",
        ):
            assert text in frame["text"]
    assert [frame["overflow"] for frame in frames[:2]] == [0, 0]


def test_a_saved_analysis_gives_the_same_page_whatever_the_style(folder, analysis):
    plt.close("all")
    with plt.style.context("dark_background"):
        again = analysis.report(folder / "again.html")
    assert again.read_bytes() == (folder / "report.html").read_bytes()
    assert str(folder) not in again.read_text()
    assert not plt.get_fignums()


def test_read_table_hands_its_notes_to_the_report(folder):
    with pytest.warns(rfptest.DataWarning):
        table = rfptest.read_table(folder / "survey.csv", "y")
    analysis = rfptest.analyze(table[["twin"]], table["y"], rng=0)
    assert "Left out 1 of 300 rows" in analysis.report(folder / "python.html").read_text()


def test_the_figures_draw_the_results_numbers(analysis):
    curve = next(one for one in analysis.curves if one.feature == SCRIPT)
    [ax] = analysis.plot_curves(SCRIPT).axes
    assert any(np.array_equal(line.get_ydata(), curve.y) for line in ax.lines)
    assert len(analysis.plot_curves().axes) == len(analysis.findings) == 4
    cells = analysis.plot_stand_ins().collections[0].get_array()
    assert cells.max() == pytest.approx(1, abs=0.01)
    frame = analysis.curves_frame()
    assert frame[frame.feature == SCRIPT].high.tolist() == curve.high.tolist()
    with pytest.raises(ValueError, match="no column 'sol'"):
        analysis.plot_curves("sol")


def test_names_stay_text_in_markdown_and_latex(analysis, tmp_path):
    markdown = analysis.to_markdown(tmp_path / "table.md")
    assert (tmp_path / "table.md").read_text() == markdown
    features, estimates = markdown.split("\n\n")
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in features.splitlines()} == {9}
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in estimates.splitlines()} <= {7, 8}
    assert r"b_1 \| 50%" in markdown
    assert not re.search(r"(?<!\\)<\w", markdown)
    assert r"b\_1 \textbar{} 50\%" in analysis.to_latex()
    table = rfptest.importance(pd.DataFrame(simple(60)[0]).add_prefix("[x]"), simple(60)[1])
    assert table.to_latex().count("{}[x]") == 4
    assert f"{table.z_scores[0]:.3g}" in table.to_markdown()


def test_a_name_that_no_font_can_draw_gets_one_warning(tmp_path):
    X, y = simple(60)
    result = rfptest.importance(pd.DataFrame(X).add_suffix("\u91cf\U000187f7"), y)
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        result.plot().figure.savefig(tmp_path / "plot.png")
    plt.close()
    said = [str(one.message) for one in given]
    if "Last Resort High-Efficiency" not in font_manager.get_font_names():
        said = [one for one in said if not one.startswith("Glyph")]  # An older Matplotlib's own.
    assert [one.startswith("no installed font") for one in said] == [True]


def kinds_of_table():
    random = np.random.default_rng(1)
    a, b, noise = random.normal(size=(3, 150))
    X = pd.DataFrame({"a": a, "b": b})
    odd = pd.DataFrame(
        {
            "wait": pd.to_timedelta(a * 40, "D"),
            "grade": pd.Categorical(np.digitize(b, [-1, 0, 1]), ordered=True),
            ("two", 2): np.where(noise > 1, np.nan, random.normal(size=150)),
            "rare": np.where(np.arange(150) < 12, np.arange(150), 0),
        }
    )
    return {
        "nothing": (X, noise, {}),
        "one column": (a[:, None], a + noise, {}),
        "classes": (X, np.array([*"_uvwx"])[np.digitize(a, [-1, -0.3, 0.3, 1])], {}),
        "several": (X, np.column_stack([a + noise, 100 * (a + b)]), {}),
        "censored": (X, np.exp(a + noise), {"event": b < 1, "time": np.arange(150)}),
        "odd": (odd, a + b + 3 * (noise > 1) + odd.rare + random.normal(size=150) / 3, {}),
    }


@pytest.mark.parametrize("kind", kinds_of_table())
def test_every_kind_of_analysis_has_a_page(kind, tmp_path):
    X, y, options = kinds_of_table()[kind]
    analysis = rfptest.analyze(X, y, rng=0, **options)
    leads = {finding.columns[0] for finding in analysis.findings}
    assert {curve.feature for curve in analysis.curves} == leads
    assert bool(leads) == (kind != "nothing")
    loaded = rfptest.Analysis.from_json(analysis.to_json())
    assert loaded.curves_frame().equals(analysis.curves_frame())
    page = loaded.report(tmp_path / "report.html").read_text()
    assert page.count("The curve of") >= len(leads)


def test_the_command_refuses_a_report_that_is_no_page(folder, capsys):
    words = ["analyze", str(folder / "survey.csv"), "--target", "y", "--report"]
    assert main([*words, str(folder / "report.pdf")]) == 2
    assert main([*words, str(folder / "survey.csv")]) == 2
    assert re.search("must end in .html\n.*would overwrite the input", capsys.readouterr().err)
