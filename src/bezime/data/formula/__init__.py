"""From a formula's text and the subjects' table to the response and the covariates' columns.

`model` parses the formula, and `encoding` makes the covariates' columns. Behind them, in the order of the work:

    calls, terms         split the text into terms
    trial, size          count the columns before any is built, and refuse too many
    matrix               build them, with formulaic
    outcomes, survival   read the left side

Expressions inside a term, such as `log(age + 1)`, are computed by `bezime.data.language`.
"""

from bezime.data.formula.comparisons import comparison_cautions
from bezime.data.formula.encoding import (
    Encoding,
    encode_covariates,
    encoding_notices,
    learn_covariates,
    reading_notices,
)
from bezime.data.formula.model import ModelFormula, formula_notices
from bezime.data.formula.table import plain_columns, require_columns, require_defined, unquoted_name_notices, values_of

__all__ = [
    "Encoding",
    "ModelFormula",
    "comparison_cautions",
    "encode_covariates",
    "encoding_notices",
    "formula_notices",
    "learn_covariates",
    "plain_columns",
    "reading_notices",
    "require_columns",
    "require_defined",
    "unquoted_name_notices",
    "values_of",
]
