"""A table's cells and column names, read as numbers, dates, times and ids."""
