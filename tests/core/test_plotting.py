from xml.etree import ElementTree

import pytest

from lowrank_recsys import InputError
from lowrank_recsys._core.plotting import check_plot_path, literal, new_figure, save_figure


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<?xml")])
def test_the_name_chooses_the_format(tmp_path, name, start):
    save_figure(new_figure()[0], tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("text", [r"$\frac$ and $5", r"a\$b$\nonsense$", "bell\x07 --> <b>", "映画"])
@pytest.mark.filterwarnings("error")
def test_users_text_is_drawn_as_text(tmp_path, text):
    figure, (axes,) = new_figure()
    axes.set_title(literal(text))
    save_figure(figure, tmp_path / "plot.svg")
    assert ElementTree.parse(tmp_path / "plot.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize(("name", "cause"), [("plot", "format"), ("plot.txt", "format"), ("no/plot.png", "not exist")])
def test_a_plot_that_could_not_be_saved_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_plot_path(tmp_path / name)
