"""Stage two's design, as named blocks of columns. Only `Design` knows where a column is."""
