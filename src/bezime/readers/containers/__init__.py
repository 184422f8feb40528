"""Kinds of file that hold a table of any content, opened as a `Table` of cells."""
