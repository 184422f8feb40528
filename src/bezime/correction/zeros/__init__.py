"""What a zero is taken for, a file for each value of the option `zeros`."""
