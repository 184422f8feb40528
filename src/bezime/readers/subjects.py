"""The table of subjects: outcomes and covariates, a row each."""

from pathlib import Path

import pandas as pd

from bezime.data.ids import tidy_ids


def read_subjects(source: str | Path, *, id_column: str | None = None) -> pd.DataFrame:
    """Read a table of subjects, with their ids in a column named `id`."""
    table = pd.read_csv(source, dtype={id_column or "id": str}).rename(columns={id_column or "id": "id"})
    return table.assign(id=tidy_ids(table["id"], str(source)))
