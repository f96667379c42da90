"""No run is lost to a file that cannot be written."""

import errno
from pathlib import Path

import pytest

import rfptest
from rfptest.command import outputs


def test_the_other_outputs_are_made_and_the_result_is_printed(survey, run, monkeypatch):
    def write(path, content):
        if path == "result.csv":
            raise OSError(errno.ENOSPC, "No space left on device", path)
        Path(path).write_bytes(content)

    monkeypatch.setattr(outputs, "write_atomically", write)
    survey.to_csv("t.csv", index=False)
    target = survey.select_dtypes("number").columns[0]
    files = "--output", "result.csv", "--estimates", "estimates.csv"
    status, out, err = run("analyze", "t.csv", "--target", target, *files)
    assert status == 2
    assert "could not write result.csv: No space left on device" in err
    assert out.startswith("feature,")
    assert Path("estimates.csv").stat().st_size


@pytest.mark.parametrize("failing", ["wb", "ab"])
def test_a_checkpoint_that_fails_warns_once_and_the_run_goes_on(
    failing, survey, tmp_path, monkeypatch
):
    def open_or_fail(path, mode="r", *rest, usual=Path.open, **options):
        if mode == failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        return usual(path, mode, *rest, **options)

    numbers = survey.select_dtypes("number").dropna()
    X, y = numbers.iloc[:, 1:], numbers.iloc[:, 0]
    expected = rfptest.importance(X, y, method="scores", rng=0).pvalues
    monkeypatch.setattr(Path, "open", open_or_fail)
    with pytest.warns(rfptest.DataWarning, match="goes on without it") as caught:
        found = rfptest.importance(X, y, method="scores", rng=0, checkpoint=tmp_path / "run")
    assert len(caught) == 1
    assert found.pvalues.tolist() == expected.tolist()
    with pytest.raises(FileNotFoundError, match=r"folder .*absent does not exist"):
        rfptest.analyze(X, y, checkpoint=tmp_path / "absent" / "run")


@pytest.mark.parametrize("output", ["--output", "--checkpoint", "--plot"])
@pytest.mark.parametrize("spelled", ["{}", "~/{}", "../{home}/{}", "soft-{}", "hard-{}"])
@pytest.mark.parametrize("role", ["main.png", "meta.png", "test.png"])
def test_no_output_replaces_an_input(role, spelled, output, run, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    names = {name: name for name in ("main.png", "meta.png", "test.png")}
    for name in names:
        Path(name).write_text("id,y\n")
        Path(f"soft-{name}").symlink_to(name)
        Path(f"hard-{name}").hardlink_to(name)
    names[role] = spelled.format(role, home=tmp_path.name)
    main, meta, test = names.values()
    inputs = main, "--target", "y", "--join", meta, "--on", "id", "--test-file", test
    status, _, err = run("importance", *inputs, output, role)
    assert status == 2
    assert "would overwrite" in err
    assert Path(role).read_text() == "id,y\n"
