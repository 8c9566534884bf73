"""Histories as arrays of fixed shape on a device."""
