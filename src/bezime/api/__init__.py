"""The public functions, and thin result classes whose methods call down."""
