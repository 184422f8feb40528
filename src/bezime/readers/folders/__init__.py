"""Which subject a file belongs to, going by the folders that it lies in."""
