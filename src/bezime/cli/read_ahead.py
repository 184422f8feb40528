"""Reading in a helper process, while the command imports JAX, SciPy and Matplotlib.

That saves a second or two, so it serves only files that take about so long.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from os.path import getsize, isfile
from typing import TYPE_CHECKING

from bezime.cli.declaring import options_of
from bezime.cli.fit_options import FitOptions
from bezime.errors import notify
from bezime.processes import Helper, can_help

if TYPE_CHECKING:
    from bezime.cli.inputs import Inputs

# Of all the files together, in bytes.
SMALLEST, LARGEST = 2 * 10**6, 50 * 10**6
_READER: ContextVar[Helper | None] = ContextVar("reader", default=None)


@contextmanager
def reading_ahead(options: FitOptions) -> Iterator[None]:
    """Start the helper, if that is worth while. It does not outlive the block."""
    if not _is_worth_while(options):
        yield
        return
    with closing(Helper()) as helper:
        helper.ask(_read_into_memory, options)
        token = _READER.set(helper)
        try:
            yield
        finally:
            _READER.reset(token)


def inputs_for(options: FitOptions) -> "Inputs":
    """What `read_inputs` gives, with its notices."""
    if (helper := _READER.get()) is not None:
        with closing(helper):
            answer = helper.answer()
        if answer is not None:
            notify(*answer[1])
            return answer[0]
    return _read(options)


def _read(options: FitOptions) -> "Inputs":
    from bezime.cli.inputs import read_inputs

    return read_inputs(options)


def _read_into_memory(options: FitOptions) -> "Inputs":
    """An activity in a scratch file would arrive whole in the command's memory, so it is left to the command."""
    from bezime.data.activity import by_name, screened_days_of
    from bezime.data.recordings.mapped import IN_MEMORY

    inputs = _read(options)
    for activity in by_name(inputs.activity).values():
        recording = screened_days_of(activity).recording
        if len(recording.days.flat) * recording.clock.length * recording.values.dtype.itemsize > IN_MEMORY:
            raise MemoryError
    return inputs


def _is_worth_while(options: FitOptions) -> bool:
    # A saved fit needs JAX.
    if not can_help() or options.distributed or options.compare:
        return False
    declared = options_of(type(options)).items()
    paths = [path.absolute() for name, it in declared for path in it.inputs(getattr(options, name)).values()]
    # An array is mapped and not read, and /dev/stdin would be another file to the helper.
    if any(it.suffix.lower() == ".npy" or it.parts[1:2] in (("dev",), ("proc",)) for it in paths):
        return False
    return all(map(isfile, paths)) and SMALLEST <= sum(map(getsize, paths)) <= LARGEST
