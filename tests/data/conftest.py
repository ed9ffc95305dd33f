import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import Notice, load_ratings
from lowrank_recsys.data._readers import text as _text


@pytest.fixture
def samples():
    return Path(__file__).parents[2] / "datasets" / "samples"


@pytest.fixture
def table():
    """Sixty distinct pairs with half stars and times."""
    rng = np.random.default_rng(0)
    cells = np.sort(rng.choice(10 * 14, 60, replace=False))
    return pd.DataFrame(
        {
            "user": cells // 14 + 1,
            "item": cells % 14 + 101,
            "rating": rng.integers(1, 11, 60) / 2,
            "timestamp": rng.integers(1_600_000_000, 1_700_000_000, 60),
        }
    )


@pytest.fixture
def load(tmp_path):
    """Load text or bytes through a file, or anything else as it is. Every notice must also be a warning."""

    def run(source, **options):
        if isinstance(source, str | bytes):
            (tmp_path / "input").write_bytes(source.encode() if isinstance(source, str) else source)
            source = tmp_path / "input"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ratings = load_ratings(source, **options)
        assert [(each.category, str(each.message)) for each in caught] == [(Notice, text) for text in ratings.notices]
        return ratings

    return run


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a file of a few kilobytes many blocks long, so that most of it lies past the sample."""
    monkeypatch.setattr(_text, "BLOCK_BYTES", 1500)
