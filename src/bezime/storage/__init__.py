"""Results to netCDF and back."""
