"""Case, study, load and result files."""
