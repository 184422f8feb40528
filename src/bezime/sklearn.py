"""The correction as a scikit-learn transformer, so that it can serve any model."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bezime.correction.cohort import make_plan, summarise
from bezime.correction.curves import Correction, estimate
from bezime.correction.notices import curve_notices
from bezime.correction.settings import Settings
from bezime.data.activity import Activity, screened_days_of
from bezime.data.formula import Encoding, ModelFormula, encode_covariates, learn_covariates, require_columns
from bezime.data.frames import as_pandas
from bezime.data.grid.clock import DAY_SECONDS, ClockTime
from bezime.data.grid.segments import segment_edges
from bezime.data.ids import id_keys
from bezime.data.language.syntax import backticked
from bezime.data.recordings.screened import ScreenedDays
from bezime.data.recordings.values import is_observed
from bezime.data.screening.windows import align
from bezime.devices import using
from bezime.errors import InputError, counted, listed, naming, notify, one_or_several, require_choice

try:
    from sklearn.base import BaseEstimator, TransformerMixin  # type: ignore[import-untyped]
    from sklearn.utils.validation import check_is_fitted  # type: ignore[import-untyped]
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'bezime.sklearn needs scikit-learn. Install the sklearn extra: pip install ".[sklearn]" in bezime\'s folder.',
        name=error.name,
    ) from error

__all__ = ["ActivityCorrector"]


class ActivityCorrector(TransformerMixin, BaseEstimator):
    """A scikit-learn transformer from each subject's noisy days to their corrected curve, or to its scores.

    `fit` learns the correction from the rows that it is given, and from no others. `transform` applies that correction
    to any rows, and returns one row for each, in the same order.

    The input `X` takes one of two forms:

    - **Ids.** Give the `activity` here. `X` is then the subjects' table, with an `id` column, or the ids alone. The
      activity's screens and window apply.
    - **The days themselves.** `X` is an array of subjects × days × times, taken for steps a minute from midnight, with
      NaN for missing. It may also be an `Activity`, whose subjects are then the rows, though cross-validation cannot
      split one.

    Args:
        activity: The days of everyone whom `X` may name. Clones share it, and a pickle includes it.
        method: How to correct the days, as in `bezime.correct`. For real steps, "pooled" is the most accurate.
        zeros: What a zero means, as in `bezime.correct`: "independent", "runs", or "valid" for a screened activity.
        repeatability: For "pooled": a number, "estimate" or "auto", as in `bezime.fit`, for the long-run habit.
        output: "scores" for each curve's inner products with the basis, a column for each basis function; or "curves"
            for its values, a column for each time.
        covariates: Names of columns of `X`. Each curve is then shrunk towards the mean of subjects with the same
            covariates, as in `bezime.fit`. Only "pooled" can do so. They are not copied to the output.
        handle_missing: What to do with a row that can have no curve, because its subject is not in the activity, has
            only zeros or lacks a covariate. "error" refuses it; "nan" gives a row of NaN, with a notice.
        n_basis: The number of basis functions: by default 6, or 12 for "pooled".
        segments: The number of equal parts of the window on which zero-inflation is constant, or the clock times at
            which to cut it.
        basis: "bspline" (cubic) or "fourier".
        family: "poisson" for counts, or "gaussian" for a continuous measure.
        shrinkage: "scores", "none" or "coefficients", as in `bezime.correct`.
        tol: The change between two rounds below which the correction has converged.
        max_iter: The most rounds to run.

    Examples:
        >>> import bezime
        >>> from bezime.sklearn import ActivityCorrector
        >>> from sklearn.linear_model import Ridge
        >>> from sklearn.pipeline import make_pipeline
        >>> study = bezime.simulate(120, n_days=5, n_times=60, spread=0.2, seed=1)
        >>> train, test = study.subjects[:100], study.subjects[100:]
        >>> model = make_pipeline(ActivityCorrector(study.activity, n_basis=5), Ridge())
        >>> model.fit(train, train["y"]).predict(test).shape
        (20,)
    """

    def __init__(
        self,
        activity: Activity | None = None,
        method: str = "be-zime",
        *,
        zeros: str = "independent",
        repeatability: float | str | None = None,
        output: str = "scores",
        covariates: str | Iterable[str] | None = None,
        handle_missing: str = "error",
        n_basis: int | None = None,
        segments: int | Iterable[ClockTime] = 3,
        basis: str = "bspline",
        family: str = "poisson",
        shrinkage: str = "scores",
        tol: float = 1e-3,
        max_iter: int = 200,
    ) -> None:
        self.activity = activity
        self.method = method
        self.zeros = zeros
        self.repeatability = repeatability
        self.output = output
        self.covariates = covariates
        self.handle_missing = handle_missing
        self.n_basis = n_basis
        self.segments = segments
        self.basis = basis
        self.family = family
        self.shrinkage = shrinkage
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the correction from these rows' subjects. A subject who has several rows counts once.

        Args:
            X: The subjects' table or their ids, if the transformer has an `activity`; otherwise their days.
            y: Ignored: the correction never sees the outcome.

        Returns:
            This transformer, fitted.
        """
        correcting = self.method, self.basis, self.family, self.shrinkage, self.tol, self.max_iter, self.zeros
        settings = Settings(*correcting, self.repeatability)
        self._check_output_options()
        names = [] if self.covariates is None else one_or_several(self.covariates)
        if names and not settings.correction_method.uses_covariates:
            raise InputError(f"{self.method} cannot use covariates. Use method='pooled', or leave covariates out.")

        rows = _rows_of(X, self.activity, names)
        days = rows.days()
        if not days.shape[0]:
            raise InputError(f"No row of X has a curve to learn from. {rows.why_missing(days.ids)}{rows.id_advice()}")
        n_basis = settings.usual_size(days.clock.length) if self.n_basis is None else self.n_basis
        plan = make_plan(days, settings, segment_edges(self.segments, days.clock), [n_basis])
        with using(None):
            cohort = summarise(days, np.arange(days.shape[0]), plan, n_basis)
            self._require_curves(rows, cohort.ids)
            table = rows.one_for_each(cohort.ids)
            covariates = _Covariates.learn(table, names)
            correction = estimate(cohort.with_covariates(covariates.encode(table), np.ones(len(table))), int(n_basis))
        notify(*cohort.notices, *curve_notices(correction))
        self._learnt = _Learnt(_without_subjects(correction), covariates)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Correct these rows' days with what `fit` learnt. A row's result does not depend on the other rows.

        Args:
            X: As for `fit`. The subjects may be others, with any number of days.

        Returns:
            A row for each row of `X`, with a column for each basis function or, if `output="curves"`, each time.
        """
        check_is_fitted(self)
        fitted, covariates = self._learnt
        rows = _rows_of(X, self.activity, covariates.names).on_clock_of(fitted)
        days = rows.days()
        result = np.full((len(rows.table), len(self.get_feature_names_out())), np.nan)
        if not days.shape[0]:
            notify(*self._require_curves(rows, days.ids))
            return result

        with using(None):
            cohort = fitted.summarise_others(days, np.arange(days.shape[0]))
            notify(*self._require_curves(rows, cohort.ids), *cohort.notices, *_screening_notices(fitted, days))
            places = rows.places_among(cohort.ids)
            found = places >= 0
            correction = fitted.predict(cohort.only(places[found]), covariates.encode(rows.table[found]))
        result[found] = correction.scores if self.output == "scores" else correction.values(slice(None))
        return result

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns that `transform` returns.

        Args:
            input_features: Ignored: the names do not depend on the columns of `X`.

        Returns:
            Names such as "steps_score_1" for scores, or "steps_08:00" for curves.
        """
        check_is_fitted(self)
        self._check_output_options()
        fitted = self._learnt.correction
        scores = [f"score_{number + 1}" for number in range(fitted.n_basis)]
        labels = scores if self.output == "scores" else fitted.plan.clock.labels
        return np.array([f"{fitted.plan.measure}_{label}" for label in labels], dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_learnt")

    def __sklearn_clone__(self) -> Self:
        """Share the activity, which never changes, where scikit-learn would copy the whole cohort for each fold."""
        without_activity = copy.copy(self).set_params(activity=None)
        return BaseEstimator.__sklearn_clone__(without_activity).set_params(activity=self.activity)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        return tags

    def _check_output_options(self) -> None:
        """These two may be changed after `fit`, since nothing that is learnt depends on them."""
        require_choice("output", self.output, ("scores", "curves"))
        require_choice("handle_missing", self.handle_missing, ("error", "nan"))

    def _require_curves(self, rows: "_Rows", with_curve: np.ndarray) -> tuple[str, ...]:
        """Refuse the rows that have no curve, or return a notice of them, as `handle_missing` says."""
        missing = rows.table["id"][rows.places_among(with_curve) < 0]
        if missing.empty:
            return ()
        problem = f"There is no curve for {counted(len(missing), 'row')} of X. {rows.why_missing(with_curve)}"
        if self.handle_missing == "nan":
            return (f"{problem} Those rows are NaN.{naming(missing.unique())}",)
        raise InputError(
            f"{problem} Remove those rows from X and y, or set handle_missing='nan' to get NaN for them."
            f"{naming(missing.unique())}"
        )


class _Rows(NamedTuple):
    """The rows of `X`, whichever form it had."""

    table: pd.DataFrame
    """The column `id`, spelt as `id_keys` does, and the covariates."""
    screened: ScreenedDays
    """Where their days are. It may hold other subjects too."""
    from_array: bool = False

    def places_among(self, ids: np.ndarray) -> np.ndarray:
        """Where each row's subject is among these ids. -1 if they are not, or if the row lacks a covariate."""
        return np.where(self.table.notna().all(axis=1), id_keys(ids).get_indexer(self.table["id"]), -1)

    def one_for_each(self, ids: np.ndarray) -> pd.DataFrame:
        """The first complete row of each of these subjects, in their order."""
        places, first_rows = np.unique(self.places_among(ids), return_index=True)
        return self.table.iloc[first_rows[places >= 0]]

    def days(self) -> ScreenedDays:
        """The days of these rows' subjects alone, so that nothing can be learnt from anyone else.

        It has no subjects if none of them has a value other than zero, since there is then nothing to summarise.
        """
        places = self.places_among(self.screened.ids)
        own = replace(self.screened, rows=self.screened.rows[np.unique(places[places >= 0])], exclusions=())
        if any((is_observed(block) & (block != 0)).any() for block in own.blocks()):
            return own
        return replace(own, rows=own.rows[:0])

    def on_clock_of(self, fitted: Correction) -> Self:
        """Cut to the window of the fit. An array cannot be cut safely, since its clock may be only the default."""
        ours, theirs = self.screened.clock, fitted.plan.clock
        if self.from_array and ours != theirs:
            raise InputError(
                f"The array has {counted(ours.length, 'time')} a day, taken for {ours.span()}, but the transformer was "
                f"fitted to {theirs.length:,}, for {theirs.span()}. Give the same times, or say which they are with "
                "bezime.Activity(array, start=..., epoch_seconds=...)."
            )
        return self._replace(screened=align(self.screened, theirs))

    def why_missing(self, with_curve: np.ndarray) -> str:
        """A sentence that counts the reasons for which rows have no curve."""
        table = self.table[self.places_among(with_curve) < 0]
        screened_out = id_keys(it.id for it in self.screened.exclusions if it.day is None)
        tests = {
            "removed by the activity's screens": table["id"].isin(screened_out),
            "not in the activity": ~table["id"].isin(id_keys(self.screened.ids)),
            **{f"missing {name}": table[name].isna() for name in table.columns.drop("id")},
        }
        otherwise = f"no value above zero in {self.screened.clock.span()}"
        reasons = pd.Series(np.select(list(tests.values()), list(tests), otherwise)).value_counts()
        return f"Reasons: {listed(f'{reason} ({number:,})' for reason, number in reasons.items())}."

    def id_advice(self) -> str:
        """If the activity knows none of these ids, a sentence that shows how each side spells them."""
        ours, theirs = self.table["id"], id_keys(self.screened.recording.ids)
        if ours.isin(theirs).any():
            return ""
        return (
            f" The ids of X are {listed(map(repr, ours.unique()), 3)}, but the activity's are "
            f"{listed(map(repr, theirs), 3)}. Spell them alike, and let no earlier step scale or encode them."
        )


class _Covariates(NamedTuple):
    """How columns of `X` become numbers: as they do in a formula."""

    names: list[str]
    model: ModelFormula
    encoding: Encoding

    @classmethod
    def learn(cls, table: pd.DataFrame, names: list[str]) -> Self:
        # A small fold may hold one value of a covariate, which then has nothing to teach.
        terms = [backticked(name) for name in names if table[name].nunique() > 1]
        # A formula must have a left side. It is never evaluated.
        model = ModelFormula.parse(f"id ~ {' + '.join(terms) or 1}")
        return cls(names, model, learn_covariates(model, table, np.ones(len(table), bool))[1])

    def encode(self, table: pd.DataFrame) -> np.ndarray:
        return encode_covariates(self.model, self.encoding, table)


class _Learnt(NamedTuple):
    correction: Correction
    """The cohort's parameters, without its subjects."""
    covariates: _Covariates


def _rows_of(X: Any, activity: Activity | None, covariates: list[str]) -> _Rows:
    if not isinstance(X, Activity) and activity is not None:
        table = _table_of(X, covariates)
        if table.empty:
            raise InputError("X has no rows. Give at least one subject.")
        return _Rows(table, screened_days_of(activity))
    if covariates:
        raise InputError(
            "Covariates are columns of the subjects' table. Give that table as X, and the days as "
            "ActivityCorrector(activity=...)."
        )
    screened = screened_days_of(X if isinstance(X, Activity) else _activity_of(X))
    return _Rows(pd.DataFrame({"id": id_keys(screened.ids)}), screened, from_array=not isinstance(X, Activity))


def _table_of(X: Any, covariates: list[str]) -> pd.DataFrame:
    if not isinstance(X := as_pandas(X), pd.DataFrame):
        ids = np.asarray(X)
        if ids.ndim == 0 or ids.shape[1:] not in ((), (1,)):
            raise InputError(
                "The transformer has an activity, so X must say whose days to use: give a pandas DataFrame with an "
                f"`id` column, or one column of ids, not an array of shape {ids.shape}. To give the days themselves "
                "as X, leave the activity out."
            )
        X = pd.DataFrame({"id": ids.ravel()})
    elif "id" not in X.columns and X.index.name == "id":
        X = X.reset_index()
    if "id" in covariates or not all(isinstance(name, str) for name in covariates):
        raise InputError(f"covariates must be names of columns of X other than 'id', not {covariates!r}.")
    columns = ["id", *covariates]
    if absent := [name for name in columns if name not in X.columns]:
        raise InputError(
            f"X lacks {listed(map(repr, absent))}: it has only {listed(map(repr, X.columns), 12)}. It needs the column "
            "`id` and any covariates. In a ColumnTransformer, list them all among this transformer's columns."
        )
    require_columns(X, columns)
    # As in a fit, blank text is a missing value and not a category.
    values = {name: X[name].mask(X[name].astype(str).str.strip() == "").array for name in covariates}
    return pd.DataFrame({"id": id_keys(X["id"]), **values})


def _activity_of(counts: Any) -> Activity:
    shape = counts.shape if hasattr(counts, "shape") else np.asarray(counts, dtype=object).shape
    if len(shape) != 3:
        raise InputError(
            f"X must be an array of subjects × days × times, not one of shape {shape}. If X is the subjects' table or "
            "their ids, give the days as ActivityCorrector(activity=...)."
        )
    if shape[2] > DAY_SECONDS // 60 and not hasattr(counts, "coords"):
        raise InputError(
            f"An array is taken for minutes, but {shape[2]:,} of them are longer than a day. Give the days as "
            "ActivityCorrector(bezime.Activity(array, epoch_seconds=...)), and the row numbers as X."
        )
    # Numbered afresh, because resampling can repeat the ids that a labelled array brings.
    return Activity(counts, ids=np.arange(shape[0]))


def _without_subjects(correction: Correction) -> Correction:
    """Only the cohort's parameters are needed again, so a fitted transformer stays small and names nobody."""
    nobody = correction.only(np.arange(0))
    return replace(nobody, cohort=replace(nobody.cohort, summaries={}, exclusions=(), notices=()))


def _screening_notices(fitted: Correction, days: ScreenedDays) -> tuple[str, ...]:
    if fitted.plan.is_screened_like(days):
        return ()
    rules = [screen.rule for screen in fitted.plan.screens]
    before = f"screened ({'; '.join(rules)})" if rules else "not screened"
    return (f"These days are screened differently from the training days, which were {before}. Screen them alike.",)
