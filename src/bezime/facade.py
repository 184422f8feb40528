"""Public classes show only what will be kept, and stand in front of a value that has all that the library needs.

An `Activity` stands in front of a `ScreenedDays`, a `Fit` of an `Analysis`, and so on. The public functions unwrap what
they are given, once, and the layers below them see only those values.
"""

from typing import Generic, TypeVar

from bezime.errors import InputError

Inner = TypeVar("Inner")


class Facade(Generic[Inner]):
    _inner: Inner


def unwrap(given: object, kind: type[Inner], complaint: str) -> Inner:
    """The value of this `kind` that `given` stands in front of. If there is none, the `complaint` is the error."""
    inner = getattr(given, "_inner", None)
    if not isinstance(inner, kind):
        raise InputError(complaint)
    return inner
