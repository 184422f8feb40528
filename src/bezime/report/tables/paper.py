"""The further results of a paper that were asked for. The report and the command's files share them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import pandas as pd

from bezime.errors import caution, notify, one_or_several
from bezime.inference.analysis import Analysis
from bezime.inference.model_checks import has_hazard_trends
from bezime.inference.regression import Regression
from bezime.inference.variants import Changed, Variants
from bezime.report.tables.amounts import Change, chosen_doses, require_amounts, shows_doses
from bezime.report.tables.categories import GivenCategories, category_table, for_categories, tidy_categories
from bezime.report.tables.effects import usual_amount
from bezime.report.tables.results import concordance_table, proportionality_table
from bezime.report.tables.risks import Numbers, risk_curves, risk_notices, risk_table, times_asked
from bezime.report.tables.variants import Estimand, estimand_of, model_table, sensitivity_table, variant


class Questions(NamedTuple):
    """As `Fit.report` takes them. None stands for what was not asked."""

    changes: Sequence[Change] | None = None
    doses: Sequence[float] | None = None
    reference: float | None = None
    categories: GivenCategories | None = None
    risk: Numbers = None
    at: Numbers = None
    adjust: Mapping[str, str] | None = None
    checks: Mapping[str, Changed | Analysis] | None = None
    concordance: bool = False

    @classmethod
    def of(
        cls, regression: Regression, contrast: object, doses: Numbers, reference: float | None, **others: Any
    ) -> Self:
        """Checked, as far as that needs no further fit."""
        if not (contrast is doses is reference is None):
            require_amounts(regression)
        usual, given = usual_amount(regression.correction), [contrast] if isinstance(contrast, Mapping) else contrast
        changes = None if contrast is None else [None if it == usual else it for it in one_or_several(given)]
        asked = cls(changes, None if doses is None else one_or_several(doses), reference, **others)
        if asked.categories is not None:
            require_amounts(regression)
            asked = asked._replace(categories=tidy_categories(asked.categories))
        if asked.has_risks:
            times_asked(regression, asked.at)
        return asked

    @property
    def has_risks(self) -> bool:
        return self.risk is not None or self.at is not None

    @property
    def all_changes(self) -> list[Change]:
        """Those whose effects open the report, of which the first is the finding. None stands for the usual one."""
        changes = list(self.changes or ())
        return changes if None in changes else [*changes, None]

    def has_doses(self, regression: Regression) -> bool:
        return self.doses is not None or self.reference is not None or shows_doses(regression)

    def leads_with_doses(self, regression: Regression) -> bool:
        """One slope says little of a bent relation, so it leads only if it was asked for."""
        return self.has_doses(regression) and self.changes is None


@dataclass(frozen=True, eq=False)
class Paper:
    """Each table is made once, and is None if it was not asked for or does not apply."""

    analysis: Analysis
    """It has bands."""
    variants: Variants
    asked: Questions

    @cached_property
    def categories(self) -> pd.DataFrame | None:
        if self.asked.categories is None:
            return None
        bent = variant(self.analysis, self.variants, for_categories(self.analysis.regression))
        if bent is not self.analysis:
            notify(*map(caution, bent.regression.dose_response.cautions(bent.regression.curve_set)))
        return category_table(bent, self.asked.categories)

    @cached_property
    def risk(self) -> pd.DataFrame | None:
        """Its differences are from the reference, or else from the first dose."""
        regression, asked = self.analysis.regression, self.asked
        if not asked.has_risks:
            return None
        totals, start = chosen_doses(
            regression, None if asked.risk is None else one_or_several(asked.risk), asked.reference
        )
        reference = totals[0] if asked.reference is None and asked.risk is not None else start
        table = risk_table(self.analysis.estimate, self._level, sorted({reference, *totals}), asked.at, reference)
        notify(*risk_notices(regression, table))
        return table

    @cached_property
    def risk_curves(self) -> dict[str, pd.DataFrame]:
        """By kind of figure, at the last of the times."""
        if self.risk is None:
            return {}
        time = self.risk["time"].max() if "time" in self.risk else None
        kinds = ["risk"] if time is None else ["risk", "risk_by_time"]
        return risk_curves(self.analysis.estimate, self._level, kinds, self.risk["dose"].unique().tolist(), time)

    @cached_property
    def models(self) -> pd.DataFrame | None:
        if (adjust := self.asked.adjust) is None:
            return None
        estimands = self._estimands(every_dose=True)
        if self.asked.categories is not None:
            estimands.append(estimand_of(self.analysis.regression, categories=self.asked.categories))
        return _joined([model_table(self.analysis, self.variants, adjust, it) for it in estimands])

    @cached_property
    def sensitivity(self) -> pd.DataFrame | None:
        if (checks := self.asked.checks) is None:
            return None
        tables = [
            sensitivity_table(self.analysis, self.variants, checks, it) for it in self._estimands(every_dose=False)
        ]
        return _joined([tables[0], *(it[it["change"].notna()] for it in tables[1:])])

    @property
    def has_checks(self) -> bool:
        """Whether to give the concordance, which readers of a model of events expect."""
        estimate, study = self.analysis.estimate, self.analysis.regression.study
        is_of_events = study.outcome.events(study.response) is not None
        return self.asked.concordance or (is_of_events and bool(estimate.fits.converged.all()))

    @cached_property
    def concordance(self) -> pd.DataFrame:
        return concordance_table(self.analysis.estimate, self._level)

    @cached_property
    def proportionality(self) -> pd.DataFrame | None:
        return proportionality_table(self.analysis.estimate) if has_hazard_trends(self.analysis.estimate) else None

    @property
    def _level(self) -> float:
        assert self.analysis.bands is not None
        return self.analysis.bands.level

    def _estimands(self, every_dose: bool) -> list[Estimand]:
        """The changes, and any doses. A table with a column for each has room only for the extreme ones."""
        regression, asked = self.analysis.regression, self.asked
        estimands = [estimand_of(regression, change) for change in asked.changes or [None]]
        if not asked.has_doses(regression) or len({it.plan.measure for it in regression.curve_set.corrections}) > 1:
            return estimands
        totals, start = chosen_doses(regression, asked.doses, asked.reference)
        totals = [it for it in totals if it != start] or [start]
        return [
            *estimands,
            estimand_of(regression, None, totals if every_dose else sorted({min(totals), max(totals)}), start),
        ]


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """What a row is of comes first, in words, and the columns that only some of the tables have come last."""
    table = pd.concat(tables, ignore_index=True)
    first = [table.columns[0], "change", *(name for name in ("curve", "quantile") if name in table)]
    return table[[*first, *table.columns.drop([*first, "category", "hours"], errors="ignore")]]
