"""Old names."""

from typing import Any

from lowrank_recsys.solvers.blocks.block import RowBlock as Block
from lowrank_recsys.solvers.gibbs.chain import draw_block
from lowrank_recsys.solvers.gibbs.kernels import SharedInputs


def draw_rows(block: Block, *arguments: Any) -> Any:
    return draw_block(block, SharedInputs(*arguments[:6]), *arguments[6:])
