"""`zeros="independent"`, as in the paper: any zero may be structural, whatever its neighbours are."""

from bezime.correction.zeros.treatment import Zeros


class Independent(Zeros):
    """The counts reach the method as they are, and it is the method that models their zeros."""
