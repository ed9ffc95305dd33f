"""The authors of a model's books."""

from collections.abc import Hashable

from lowrank_recsys.data import is_author_name
from lowrank_recsys.recommender._item_values import TEXT
from lowrank_recsys.recommender._state import Fitted


def known_authors(fitted: Fitted) -> dict[Hashable, str]:
    """For each item, those that were saved with its title, or else those among its attributes."""
    side = fitted.attributes[1]
    columns = side.given.columns if side and side.given else {}
    authors = {}
    if column := next((one for name, one in columns.items() if is_author_name(name) and one.kind == TEXT), None):
        names = (", ".join(column.values[column.of_item(at)]) for at in range(len(fitted.items)))
        authors = {item: text for item, text in zip(fitted.items.index.tolist(), names, strict=True) if text}
    return authors | ({} if fitted.authors is None else fitted.authors.to_dict())
