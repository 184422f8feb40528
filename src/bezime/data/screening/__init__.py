"""What changes which epochs, days and subjects of a recording are analysed."""
