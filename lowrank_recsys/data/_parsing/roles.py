"""A test of the chosen columns that only the whole table can answer: do its users and items repeat?"""

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection.names import rank
from lowrank_recsys.data._notes import OWN_RATINGS, Notes, settings
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._ratings import Ratings
from lowrank_recsys.data._table import SourceTable

# A list of items may hold a few twice, as with two editions of a book.
_NEARLY_ALL = 0.95
# The fewest rows that count against a column with a poor name for users, and against one with a fair name.
_FEW_ROWS, _MANY_ROWS = 5, 20


def check_ids_repeat(
    ratings: Ratings,
    table: SourceTable,
    chosen: dict[str, int],
    options: ReadOptions,
    assumed_clicks: bool,
    notes: Notes,
) -> None:
    """Refuse a list of items in which some attribute, such as "members" or "Author", was taken for the user."""
    name = table.names[chosen["user"]]
    name_rank, (users, items) = rank("user", name), ratings.shape
    if options.user is not None or table.positional:
        return
    if name_rank in (0, 2, 4, 5) or name.lower() == "user" or (name_rank == 6 and name.lower().endswith("name")):
        return
    column, confirm = table.label(chosen["user"]), settings(user=table.key(chosen["user"]))
    # Where order alone chose both ids, the table is no likelier to list items than anything else.
    is_guess = name_rank is None and rank("item", table.names[chosen["item"]]) is None
    has_attributes = table.width > len(chosen) + 1
    is_fair = (name_rank is None and not (assumed_clicks or has_attributes)) or (
        name_rank == 3 and name[-1] not in "sS"
    )
    if users < 3 or len(ratings) < (_MANY_ROWS if is_fair or not (table.header or assumed_clicks) else _FEW_ROWS):
        return
    once = "item" if items >= _NEARLY_ALL * len(ratings) else None
    if assumed_clicks and name_rank is None and users == len(ratings):
        once = "user"
    if once is None:
        return
    if is_guess and not (assumed_clicks or (has_attributes and table.header)):
        notes.say(f"Each item of {table.name} has one row, so {column} may not hold users. If it does, give {confirm}.")
        return
    raise InputError(
        f"Found no user column in {table.name}: each {once} would have a single row, as in a list of titles, and "
        f"not many ratings or clicks. {OWN_RATINGS} If {column} does hold the users, give {confirm}."
    )
