"""Files to Activity, one format a file."""
