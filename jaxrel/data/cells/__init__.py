"""Cells to dates, numbers, ids and kinds of event."""
