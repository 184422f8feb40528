"""The subjects' table: its variables, visits and survey design, and how its rows meet the activity's."""
