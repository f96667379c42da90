"""A slice of benchmarks/random_studies.py: its first small studies, without R."""

from itertools import product

import pytest
from random_draws import DESIGNS, FAMILIES, draw_study
from random_studies import judged, ours
from support import fewest_rejections, most_rejections

pytestmark = pytest.mark.filterwarnings("ignore")


def is_small(key):
    return draw_study(*key).nuisances["rows"] <= 400


def test_random_studies_hold_the_level_and_cover():
    keys = [key for key in product(FAMILIES, DESIGNS, range(3)) if is_small(key)]
    frame = judged((key, ours(key), {}) for key in keys)
    assert frame.refused.isna().all()
    for name in ("level", "interactions"):
        assert frame[name].sum() <= most_rejections(frame[name].count())
    assert frame.coverage.sum() >= fewest_rejections(frame.coverage.count(), 0.95)
