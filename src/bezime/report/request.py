"""What the user has given for a report, beside the result itself."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from bezime.data.selection import Selection
from bezime.errors import InputError, one_or_several
from bezime.inference.regression import Regression
from bezime.report.amounts import Change, require_amounts
from bezime.report.effects import usual_amount
from bezime.report.labels import GivenLabels, Labels


class Request(NamedTuple):
    days: Sequence[Selection | None]
    """An entry for each of the model's activities. None for a loaded result that was not given them."""
    labels: Labels
    show_subjects: bool
    changes: Sequence[Change] = (None,)
    """Those whose effects open the report, of which the first is the finding. None stands for the usual one."""
    doses: Sequence[float] | None = None
    reference: float | None = None

    @classmethod
    def of(
        cls, regression: Regression, days: Sequence[Selection | None], labels: GivenLabels, show_subjects: bool
    ) -> Self:
        if not isinstance(show_subjects, bool | np.bool_):
            raise InputError(f"show_subjects must be True or False, not {show_subjects!r}.")
        return cls(days, Labels.of(labels, regression), bool(show_subjects))

    def asking(
        self,
        regression: Regression,
        contrast: Change | Iterable[Change],
        doses: float | Iterable[float] | None = None,
        reference: float | None = None,
    ) -> Self:
        """With the user's own questions, as `contrast` and `dose_response` take them."""
        if contrast is doses is reference is None:
            return self
        require_amounts(regression)
        usual, given = usual_amount(regression.correction), [contrast] if isinstance(contrast, Mapping) else contrast
        changes = [None if change == usual else change for change in one_or_several(given)]
        return self._replace(
            changes=changes if None in changes else [*changes, None],
            doses=None if doses is None else one_or_several(doses),
            reference=reference,
        )
