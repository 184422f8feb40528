"""The ways a table can arrange activity, each read into `Rows`."""
