"""Work that treats rows independently: in blocks, to bound memory, and on each device's own rows."""

from collections.abc import Callable
from functools import partial
from math import gcd
from typing import Any

import jax
from jax.sharding import PartitionSpec

from bezime import devices

# Few enough subjects to stay in a processor's cache, and enough to keep a GPU busy.
BLOCK, _BLOCK_ON_ACCELERATOR = 64, 2**14
SUBJECTS, REPLICATES = "subject", "replicate"


def on_each_device(axis: str, function: Callable[..., Any], rows: Any, shared: Any = ()) -> Any:
    """`function(rows, shared)`. Under a mesh with this axis, each device loops over its own rows alone."""
    if axis not in jax.sharding.get_abstract_mesh().axis_names:
        return function(rows, shared)
    split, whole = PartitionSpec(axis), PartitionSpec()
    return jax.shard_map(function, in_specs=(split, whole), out_specs=split, check_vma=False)(rows, shared)


def map_blocks(function: Callable[..., Any], *arrays: Any, shared: tuple[Any, ...] = ()) -> Any:
    """`function(*arrays, *shared)`, so that no subjects × times temporary is ever whole in memory."""
    return on_each_device(SUBJECTS, partial(_in_blocks, function), arrays, shared)


def _in_blocks(function: Callable[..., Any], arrays: tuple[Any, ...], shared: tuple[Any, ...]) -> Any:
    subjects = len(jax.tree.leaves(arrays)[0])
    # JAX traces anew for each device.
    most = BLOCK if devices.accelerator_bytes() is None else _BLOCK_ON_ACCELERATOR
    if subjects <= most or subjects % BLOCK:
        return function(*arrays, *shared)
    blocks = jax.tree.map(lambda array: array.reshape(-1, gcd(subjects, most), *array.shape[1:]), arrays)
    results = jax.lax.map(lambda block: function(*block, *shared), blocks)
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), results)
