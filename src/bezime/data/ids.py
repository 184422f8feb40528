"""Subject ids, which must match across files however each file spells them."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from bezime.errors import InputError, listed, naming

_WHOLE = re.compile(r"(0|-?[1-9]\d*)(\.0+)?")


def id_key(value: object) -> str:
    """One spelling for 144, 144.0 and ' 144'. Leading zeros are part of an id, so '007' stays '007'."""
    if type(value) is int:
        return str(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = (value.decode() if isinstance(value, bytes) else str(value)).strip()
    whole = "." in text and _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def id_keys(ids: Iterable[object]) -> pd.Index:
    if (numbers := _whole_numbers(ids)) is not None:
        return pd.Index(list(map(str, numbers.tolist())), dtype=object)
    return pd.Index([id_key(value) for value in ids], dtype=object)


def find_ids(wanted: Iterable[object], among: Iterable[object]) -> np.ndarray:
    """The position of each `wanted` id `among` distinct ones, however either is spelt. It is -1 for one not found."""
    numbers, known = _whole_numbers(wanted), _whole_numbers(among)
    if numbers is not None and known is not None and numbers.dtype == known.dtype:
        return pd.Index(known).get_indexer(numbers)
    return id_keys(among).get_indexer(id_keys(wanted))


def are_among(ids: Iterable[object], others: Iterable[object]) -> np.ndarray:
    """For each of the `ids`, whether the `others` have it, however either is spelt."""
    numbers, known = _whole_numbers(ids), _whole_numbers(others)
    if numbers is not None and known is not None and numbers.dtype == known.dtype:
        return np.isin(numbers, known)
    return id_keys(ids).isin(id_keys(others))


def with_zeros_as_in(ids: Iterable[object], others: Iterable[object]) -> pd.Index | None:
    """The `ids`, spelt as the `others` are where only leading zeros differ, as a spreadsheet turns 0042 into 42.

    None if that changes none. Ids stay as they are if either list has both 042 and 42, which are then two people.
    """
    if _whole_numbers(ids) is not None and _whole_numbers(others) is not None:
        return None
    ours, theirs = id_keys(ids), id_keys(others).unique()
    our_numbers, their_numbers = (keys.str.replace(r"^0+(?=\d+$)", "", regex=True) for keys in (ours, theirs))
    if our_numbers.nunique() < ours.nunique() or not their_numbers.is_unique:
        return None
    places = their_numbers.get_indexer(our_numbers)
    respelt = ours.where(places < 0, theirs[places]) if (places >= 0).any() else ours
    return None if respelt.equals(ours) else respelt


def tidy_ids(ids: Iterable[object], where: str) -> np.ndarray:
    """Check that ids are present and distinct. They become integers if all are plain numbers, else text."""
    numbers = _whole_numbers(ids)
    if numbers is not None and ((numbers >= 0) & (numbers < 10**18)).all() and pd.Index(numbers).is_unique:
        return numbers.astype(np.int64)
    given = list(ids)
    keys = id_keys(given)
    blank = np.flatnonzero(pd.isna(pd.Series(given, dtype=object)).to_numpy() | (keys == ""))
    if blank.size:
        raise InputError(f"Some ids in {where} are empty (row {listed(blank + 1)}). Fill them in or remove the rows.")
    if keys.has_duplicates:
        repeated = listed(keys[keys.duplicated()].unique())
        raise InputError(f"Ids repeat in {where}: {repeated}. Each subject must appear once, under an id of its own.")
    if all(len(key) < 19 and _WHOLE.fullmatch(key) for key in keys.tolist()):
        return np.array(list(map(int, keys.tolist())), dtype=np.int64)
    return keys.to_numpy(dtype=object)


def case_twins(ids: np.ndarray) -> str | None:
    """A notice, if some of these distinct ids are alike but for their capitals."""
    first_spelling: dict[str, str] = {}
    pairs = [
        f"{first} and {key}"
        for key in (ids.tolist() if ids.dtype == object else ())
        if (first := first_spelling.setdefault(key.casefold(), key)) != key
    ]
    if not pairs:
        return None
    return (
        "Some ids differ only in case, and were treated as different people. If they are one person's, spell them "
        f"alike.{naming(pairs)}"
    )


def _whole_numbers(ids: Iterable[object]) -> np.ndarray | None:
    """The ids, if they are an array of integers, which spares a look at each."""
    kind = getattr(ids, "dtype", None)
    if kind == np.dtype(object) and pd.api.types.infer_dtype(ids, skipna=False) == "integer":
        with suppress(OverflowError):
            return np.array(np.asarray(ids).tolist(), np.int64)
    return np.asarray(ids) if isinstance(kind, np.dtype) and kind.kind in "iu" else None
