"""Data frames of other libraries, such as Polars and Arrow, which all hand over their columns in Arrow's form."""

from typing import Any

import pandas as pd
import pyarrow as pa

from bezime.errors import InputError


def is_frame(given: object) -> bool:
    return isinstance(given, pd.DataFrame) or (hasattr(given, "shape") and _has_columns(given)) or _is_lazy(given)


def as_arrow(frame: Any) -> pa.Table:
    """Of a frame that is not pandas'. Its text gets the types that every version of pyarrow can compute with."""
    if _is_lazy(frame):
        raise InputError("The table is a LazyFrame, which has not been computed yet. Call its collect() first.")
    try:
        table = pa.table(frame)
    except pa.ArrowException as error:
        raise InputError(f"A column has a type that cannot be read ({error}). Cast it, as to Int64.") from error
    return pa.Table.from_arrays([_plain(column) for column in table.columns], table.column_names)


def as_pandas(given: Any) -> Any:
    """Any frame as a pandas DataFrame. Anything else is returned as it is, for the caller to take or refuse."""
    if isinstance(given, pd.DataFrame) or not is_frame(given):
        return given
    return as_arrow(given).to_pandas(date_as_object=False)


def _has_columns(given: Any) -> bool:
    return hasattr(given, "__arrow_c_stream__") and len(given.shape) == 2


def _is_lazy(given: object) -> bool:
    return type(given).__name__ == "LazyFrame"


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    kind = column.type
    if pa.types.is_dictionary(kind):
        values = pa.large_string() if pa.types.is_string_view(kind.value_type) else kind.value_type
        return column.cast(pa.dictionary(pa.int32(), values, kind.ordered))
    if pa.types.is_decimal(kind):
        return column.cast(pa.float64())
    return column.cast(pa.large_string()) if pa.types.is_string_view(kind) else column
