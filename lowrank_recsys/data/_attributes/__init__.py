"""Attributes of users and items: from a table to a DataFrame indexed by id, and from that to sparse features.

`reading` loads the table, `kinds` decides what each column holds, and `features` encodes one column.
"""

from lowrank_recsys.data._attributes.encoder import AttributeEncoder
from lowrank_recsys.data._attributes.matching import check_attribute_ids
from lowrank_recsys.data._attributes.reading import load_attributes

__all__ = ["AttributeEncoder", "check_attribute_ids", "load_attributes"]
