"""The paper: its grid, its printed values, Cases 1-9 and the verdicts."""
