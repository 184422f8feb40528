"""The HTML report. Start with `contents`."""
