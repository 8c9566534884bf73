"""Systems that leave service: with a record, or without one."""
