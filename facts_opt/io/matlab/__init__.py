"""The part of MATLAB that case files use. It has no loops, and no way to reach anything outside the file."""
