"""One task of a job that runs the same command on several machines."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from pathlib import Path

import jax

from bezime.errors import InputError


def join_job() -> bool:
    """Join the other tasks, and say whether this is the first, which alone shows and keeps the results."""
    if not jax.distributed.is_initialized():
        try:
            jax.distributed.initialize()
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"--distributed needs a cluster job that JAX recognises. Start the command with Slurm's srun, or "
                f"leave out --distributed. JAX says: {error}"
            ) from None
    return jax.process_index() == 0


@contextmanager
def as_other_task() -> Iterator[Path]:
    """Every task must make the same calls. All but the first do so in silence, and in a folder that is thrown away."""
    with (
        Path(os.devnull).open("w", encoding="utf-8") as nowhere,
        redirect_stderr(nowhere),
        tempfile.TemporaryDirectory() as scratch,
    ):
        yield Path(scratch)
