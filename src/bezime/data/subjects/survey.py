"""How the subjects were sampled: their weights, strata and clusters. Also robust measures of their spread."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bezime.data.formula import require_columns
from bezime.data.ids import find_ids, id_keys
from bezime.data.subjects.matching import is_blank
from bezime.data.subjects.replicates import ReplicateWeights, Replication
from bezime.errors import InputError, caution, counted, listed

# With fewer clusters no resampling or sign-flipping can reach the 5% level.
FEWEST_CLUSTERS = 6
FEW_DEGREES_OF_FREEDOM = 10
# In multiples of the distance between the 10th and the 90th percentile.
_WILD = 10


class SurveyColumns(NamedTuple):
    """The names of the design's columns in the subjects' table."""

    weights: str | None = None
    strata: str | None = None
    clusters: str | None = None


class Survey(NamedTuple):
    """The sampling design. Without one, each subject is a cluster with a weight of 1, in a single stratum."""

    columns: SurveyColumns
    weights: np.ndarray
    clusters: np.ndarray
    """Each subject's cluster, from 0. Without a column of clusters each subject is one."""
    strata: np.ndarray
    """Each cluster's stratum, from 0. It includes any clusters in which nobody is analysed."""
    replicates: ReplicateWeights | None = None
    """If there are any, every variance comes from them."""

    def only(self, rows: np.ndarray) -> Self:
        """For a domain of these subjects."""
        if not any(self.columns):
            return type(self)(
                self.columns, self.weights[rows], np.unique_inverse(self.clusters[rows])[1], self.strata[rows]
            )
        replicates = None if self.replicates is None else self.replicates.only(rows)
        return self._replace(weights=self.weights[rows], clusters=self.clusters[rows], replicates=replicates)

    @property
    def shares(self) -> np.ndarray:
        """The weights, scaled to add up to one."""
        return self.weights / self.weights.sum()

    @property
    def n_clusters(self) -> int:
        """The number of clusters that carry weight, or that replicate weights are worth."""
        if self.replicates is not None:
            return self.degrees_of_freedom + 1
        return int(np.count_nonzero(np.bincount(self.clusters[self.weights > 0])))

    @property
    def degrees_of_freedom(self) -> int:
        """Clusters less strata, among those that carry weight."""
        if self.replicates is not None:
            return self.replicates.degrees_of_freedom
        weighted = np.unique(self.clusters[self.weights > 0])
        return len(weighted) - len(np.unique(self.strata[weighted]))

    def resample(self, generator: np.random.Generator) -> np.ndarray:
        """One bootstrap replicate, as a factor for each subject.

        With strata or clusters it is Rao and Wu's: one cluster fewer than a stratum has is drawn, and scaled up,
        since the plain bootstrap understates a stratum's variance by that ratio, a half in NHANES.
        Replicate weights give only a disturbance with their covariance, whose factors can be as low as -1.
        """
        if (given := self.replicates) is not None:
            return np.maximum(1 + generator.choice([-1, 1], len(given.scales)) @ given.deviations(given.factors), -1)
        order, sizes = np.argsort(self.strata, kind="stable"), np.bincount(self.strata)
        draws = sizes - bool(self.columns.strata or self.columns.clusters)
        drawn = (np.cumsum(sizes) - sizes).repeat(draws) + generator.integers(sizes.repeat(draws))
        return (np.bincount(order[drawn], minlength=len(order)) * (sizes / draws)[self.strata])[self.clusters]

    def by_cluster(self, values: np.ndarray) -> np.ndarray:
        """The sums of the subjects' rows over each cluster."""
        return _sum_by(self.clusters, len(self.strata), values)

    def independent_parts(self, values: np.ndarray) -> np.ndarray:
        """The rows whose signs a test may flip: the clusters' totals, or rows that have the cross-product of those."""
        if self.replicates is None:
            return self.by_cluster(values)
        clusters = self.n_clusters
        return np.vstack([self.centred_totals(values) * np.sqrt(clusters - 1), values.sum(axis=0)]) / np.sqrt(clusters)

    def centred_totals(self, values: np.ndarray) -> np.ndarray:
        """A row for each cluster or replicate, whose cross-product is the covariance of the columns' totals."""
        if self.replicates is not None:
            return self.replicates.deviations(self.replicates.factors @ values)
        totals, sizes = self.by_cluster(values), np.bincount(self.strata)
        means = _sum_by(self.strata, len(sizes), totals) / sizes[:, None]
        # In place, as a large cohort's totals are the largest array of the whole analysis.
        totals -= means if len(sizes) == 1 else means[self.strata]
        totals *= np.sqrt(sizes / (sizes - 1))[self.strata, None]
        return totals


def _sum_by(groups: np.ndarray, number: int, values: np.ndarray) -> np.ndarray:
    members = sparse.csc_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)), (number, len(groups)))
    return members @ values


def require_one_design(columns: SurveyColumns, replication: Replication | None) -> None:
    if replication is not None and columns.weights is None:
        raise InputError("replicate_weights replicate the survey's own weights. Name that column with weights=.")
    if replication is not None and (columns.strata or columns.clusters):
        raise InputError(
            "replicate_weights stand for the survey's strata and clusters. Give those, or these, not both."
        )


def read_survey(
    table: pd.DataFrame,
    columns: SurveyColumns,
    everyone: pd.DataFrame | None = None,
    replication: Replication | None = None,
) -> Survey:
    """For the subjects in `table`, who are a domain of `everyone` who was sampled.

    A cluster in which nobody is analysed stays in the design, with a total of zero, as in R's `subset(design, ...)`.
    """
    for option, name in columns._asdict().items():
        if not isinstance(name, str | None):
            raise InputError(f"{option} must be the name of a column in the subjects' table.")
    require_columns(table, [name for name in columns if name is not None])
    sampled = table if everyone is None else _with_the_others(table, everyone, columns)
    stratum, names = _codes(sampled, columns.strata) if columns.strata else (np.zeros(len(sampled), int), ["all"])
    # Numbered by id, so that a seed gives the same draws whatever the order of the table.
    within = _codes(sampled, columns.clusters or "id")[0]
    # NHANES numbers its clusters 1 and 2 in every stratum, so a cluster is a pair.
    _, firsts, clusters = np.unique(stratum * len(sampled) + within, return_index=True, return_inverse=True)
    survey = Survey(columns, _weights(table, columns.weights), clusters[: len(table)], stratum[firsts])
    if replication is not None:
        return survey._replace(replicates=replication.read(table, str(columns.weights), survey.weights))

    if columns.strata and (lonely := np.flatnonzero(np.bincount(survey.strata) == 1)).size:
        raise InputError(
            f"Stratum {listed(names[index] for index in lonely.tolist())} of {columns.strata!r} has a single "
            f"{'cluster' if columns.clusters else 'subject'} in the subjects' table, so its variance cannot be "
            "estimated. If the table is part of a survey, give all of it, and choose the part with subset=. Otherwise "
            "merge that stratum with a similar one."
        )
    if columns.strata and survey.n_clusters >= FEWEST_CLUSTERS and survey.degrees_of_freedom < 1:
        raise InputError(
            f"No stratum of {columns.strata!r} has two {'clusters' if columns.clusters else 'subjects'} among those "
            "analysed, which leaves no degrees of freedom. Analyse a larger group, or merge strata."
        )
    if columns.clusters and survey.n_clusters < FEWEST_CLUSTERS:
        raise InputError(
            f"{columns.clusters!r} has too few clusters for confidence intervals: {survey.n_clusters}, and at least "
            f"{FEWEST_CLUSTERS} are needed. Adjust for them in the formula instead, as C({columns.clusters})."
        )
    return survey


def _with_the_others(table: pd.DataFrame, everyone: pd.DataFrame, design: SurveyColumns) -> pd.DataFrame:
    """The design's columns for the `table`, and below it for those who were left out but have a place in the design."""
    columns, strata = list(dict.fromkeys(filter(None, ["id", design.strata, design.clusters]))), design.strata
    others = everyone.loc[find_ids(everyone["id"], table["id"]) < 0, columns]
    others = others[~np.any([is_blank(others[column]) for column in columns], axis=0)]
    if strata is not None:
        # A stratum without anyone who is analysed adds nothing to a variance.
        others = others[id_keys(others[strata]).isin(id_keys(table[strata]))]
    return pd.concat([table[columns].astype(object), others.astype(object)])


def survey_notices(survey: Survey) -> tuple[str, ...]:
    notices = () if survey.replicates is None else survey.replicates.notices
    if (
        not (survey.columns.clusters or survey.replicates)
        or (dof := survey.degrees_of_freedom) >= FEW_DEGREES_OF_FREEDOM
    ):
        return notices
    return (
        *notices,
        caution(
            f"The survey design has so few clusters that it leaves only {counted(dof, 'degree')} of "
            "freedom. Confidence intervals will be wide and approximate, and tests will have little power."
        ),
    )


def _codes(table: pd.DataFrame, column: str) -> tuple[np.ndarray, Sequence[str]]:
    if (missing := table[column].isna()).any():
        raise InputError(
            f"{column!r} is missing for subject {listed(table['id'][missing])}. Fill it in, or remove those subjects."
        )
    return pd.factorize(id_keys(table[column]), sort=True)


def _weights(table: pd.DataFrame, column: str | None) -> np.ndarray:
    if column is None:
        return np.ones(len(table))
    weights = pd.to_numeric(table[column].astype(object), errors="coerce").to_numpy(np.float64, copy=True)
    for fault, wrong in (("missing or not a number", ~np.isfinite(weights)), ("negative", weights < 0)):
        if wrong.any():
            raise InputError(
                f"The weight {column!r} is {fault} for subject {listed(table['id'][wrong])}. "
                "Give each subject a weight of zero or more; zero leaves a subject out of the regression."
            )
    if not weights.any():
        raise InputError(f"The weight {column!r} is zero for everyone. Choose another column.")
    return weights


def effective_size(weights: np.ndarray) -> float:
    """Kish's effective sample size. Survey weights have no natural scale, so their sum will not do."""
    return weights.sum() ** 2 / (weights @ weights)


def robust_deviation(values: np.ndarray, weights: np.ndarray) -> float:
    """Half the range of the middle two thirds: a standard deviation that wild values do not reach."""
    return np.ptp(np.quantile(values, [0.16, 0.84], weights=weights, method="inverted_cdf")) / 2


def far_from_the_rest(values: np.ndarray, ranges: float = _WILD) -> np.ndarray:
    """Which values lie far from their median. None do if nearly all are equal."""
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
    return (np.abs(values - middle) > ranges * (high - low)) & (high > low)
