"""For the methods that treat each time of day on its own."""
