"""The counts as they are held, in memory or on disk, and the part of them that is left to analyse."""
