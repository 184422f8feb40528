"""Options that a device's format leaves no room for. Ignoring or applying them would give the wrong numbers."""

from bezime.errors import InputError
from bezime.readers.cells.names import measure_named, plain_name
from bezime.readers.cells.table import Table
from bezime.readers.files import File
from bezime.readers.options import option


def require_steps(source: File | Table, *own_names: str, has_ids: bool = False) -> None:
    """Refuse options that choose columns, for a format from which only steps are read.

    `own_names` are the format's names for the steps. With `has_ids`, the option `id_column` is allowed.
    """
    options = source.reading.options
    value = options.value or "steps"
    if measure_named(value, source.reading) != "steps" and plain_name(value) not in map(plain_name, own_names):
        raise InputError(
            f"{source.name} is an export from which only the steps can be read, and not {value!r}. "
            f"Leave out {option('value')}."
        )
    for name in ("time_column", "date_column", *(() if has_ids else ("id_column",))):
        if getattr(options, name) is not None:
            raise InputError(
                f"{source.name} is an export whose fields are fixed, so {option(name)} has nothing to choose. "
                "Leave it out."
            )
