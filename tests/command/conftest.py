import numpy as np
import pandas as pd
import pytest

from rfptest.command.main import main


@pytest.fixture
def survey():
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "höhe (m)": np.round(random.uniform(500, 3000, 90), 1),
            "count": np.where(np.arange(90) % 9 == 4, np.nan, random.integers(0, 2500, 90)),
            "soil": random.choice(["clay", "löss", "sand, wet"], 90),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 900, 90), "D"),
        }
    )
    return table.assign(y=np.round(table["höhe (m)"] / 500 + random.random(90), 2))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command in a scratch folder, and return its status, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main(list(map(str, words)))
        return status, *capsys.readouterr()

    return run
