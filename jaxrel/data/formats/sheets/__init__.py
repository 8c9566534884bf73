"""Workbooks. python-calamine reads them; the other modules here recover what it leaves out."""
