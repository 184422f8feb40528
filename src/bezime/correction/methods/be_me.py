"""BE-ME: BE-ZIME without its adjustment for zeros."""

from bezime.correction.methods.be_zime import BeZime


class BeMe(BeZime):
    zero_inflated = False
