"""The methods of stage one, a file each. `correction.settings.METHODS` lists them."""
