import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lowrank_recsys.data._title_search import TitleSearch

SEARCH = TitleSearch(
    {
        1: "Matrix, The (1999)",
        2: "Matrix Reloaded, The (2003)",
        3: "Sabrina (1954)",
        4: "Sabrina (1995)",
        5: "Amelie (Fabuleux destin d'Amélie Poulain, Le) (2001)",
        6: "Seven (a.k.a. Se7en) (1995)",
        7: "Blade Runner (1982)",
        8: "Blade Runner 2049 (2017)",
        9: "Ring, The (2002)",
        10: "Ring (1998)",
        11: "Boot, Das (1981)",
        12: "Die Hard (1988)",
        13: "E.T. the Extra-Terrestrial (1982)",
        14: "Wallace & Gromit: A Close Shave (1995)",
        15: "七人の侍",
        16: "Avventura, L' (1960)",
        17: "$",
        18: "(500) Days of Summer (2009)",
    }
)


@pytest.mark.parametrize(
    ("typed", "items"),
    [
        ("The Matrix", [1]),
        ("matrix", [1]),
        ("Matrix, The", [1]),
        (" the matrix (1999) ", [1]),
        ("The Matrix (2003)", []),
        ("Sabrina", [3, 4]),
        ("sabrina 1995", [4]),
        ("Amélie", [5]),
        ("le fabuleux destin d’amelie poulain", [5]),
        ("se7en", [6]),
        ("Blade Runner", [7]),
        ("Blade Runner 2049", [8]),
        ("The Ring", [9]),
        ("Ring", [9, 10]),
        ("Ring (1998)", [10]),
        ("Das Boot", [11]),
        ("Hard", []),
        ("ET the extra terrestrial", [13]),
        ("wallace and gromit a close shave", [14]),
        ("七人の侍", [15]),
        ("L'Avventura", [16]),
        ("$", [17]),
        ("500 days of summer", [18]),
        ("500", []),
        ("", []),
        ("?", []),
    ],
)
def test_whole_titles(typed, items):
    assert SEARCH.named(typed) == items


@pytest.mark.parametrize(("typed", "items"), [("reloaded", [2]), ("The runner", [7, 8]), ("run", []), ("?", [])])
def test_some_words_of_a_title(typed, items):
    assert SEARCH.containing(typed) == items


def test_a_misspelling_is_only_a_suggestion():
    assert SEARCH.named("The Matirx") == SEARCH.containing("The Matirx") == []
    assert SEARCH.resembling("The Matirx", 3)[0] == 1
    assert SEARCH.resembling("Casablanca", 3) == []


@pytest.mark.parametrize(
    ("typed", "items"),
    [
        ("matr", [2, 1]),
        ("matrix", [1, 2]),
        ("the matrix r", [2]),
        ("run bla", [8, 7]),
        ("r", [10, 9, 8]),
        ("sabrina 195", [3]),
        ("AMÉL", [5]),
        ("matirx rel", [2]),
        ("sabrna", [4, 3]),
        ("の侍", [15]),
        ("$", [17]),
        (" ", [18, 17, 16]),
        ("?", []),
        ("casablanca", []),
        ("matrix sabrina", []),
    ],
)
def test_a_title_still_being_typed(typed, items):
    assert SEARCH.completing(typed, 3, popularity=np.arange(18)) == items


WORDS = st.lists(st.text("bcd", min_size=1, max_size=3), min_size=1, max_size=3)


@given(st.lists(WORDS, max_size=30), WORDS)
def test_the_index_finds_what_a_scan_finds(titles, typed):
    def matches(part, title):
        if any(word.startswith(part) for other in titles for word in other):
            return any(word.startswith(part) for word in title)
        return any(part in word for word in title)

    search, text = TitleSearch(dict(enumerate(map(" ".join, titles)))), " ".join(typed)
    assert search.named(text) == [at for at, title in enumerate(titles) if title == typed]
    assert search.containing(text) == [at for at, title in enumerate(titles) if set(typed) <= set(title)]
    found = search.completing(text, 30, np.zeros(len(titles)))
    assert sorted(found) == [at for at, title in enumerate(titles) if all(matches(part, title) for part in typed)]
