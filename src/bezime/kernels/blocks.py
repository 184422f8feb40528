"""Subject-by-subject work in blocks, so that no subjects × times temporary is ever whole in memory."""

from collections.abc import Callable
from typing import Any

import jax

BLOCK = 64


def map_blocks(function: Callable[..., Any], *arrays: Any) -> Any:
    """`function(*arrays)`, for a function that treats the rows of its arrays independently."""
    subjects = jax.tree.leaves(arrays)[0].shape[0]
    if subjects <= BLOCK or subjects % BLOCK:
        return function(*arrays)
    blocks = jax.tree.map(lambda array: array.reshape(-1, BLOCK, *array.shape[1:]), arrays)
    results = jax.lax.map(lambda block: function(*block), blocks)
    return jax.tree.map(lambda array: array.reshape(subjects, *array.shape[2:]), results)
