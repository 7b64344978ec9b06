"""Exact updates, the sweep that chains them, the search for a start, and the driver."""
