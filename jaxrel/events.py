"""The kinds of row in a history.

Every row closes the interval that began at the system's previous row, or at age 0. That interval was
observed unless the row is a START. Rows at one time are ordered by these codes.
"""

START = 0  # observation begins late, or resumes
FAILURE = 1
COUNT = 2  # failures at unknown times since the previous COUNT or START row
READING = 3  # only brings usage or covariates up to date
PM = 4
END = 5
REPAIR = 7  # of another failure mode, acting on this one; only a mode's view of a fleet has it, and no log

# The column that says how many units a row stands for. As a covariate does, it holds over the row's interval.
UNITS = "units_at_risk"

WORDS = {"start": START, "failure": FAILURE, "reading": READING, "pm": PM, "end": END}
NAMES = WORDS | {"count": COUNT, "other mode": REPAIR}
