"""What is particular to one device or its software, a file each. Only the registry imports them."""
