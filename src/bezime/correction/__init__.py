"""Stage one: from noisy days to one curve a subject, one method a file."""
