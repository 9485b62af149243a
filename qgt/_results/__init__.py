"""Results as rows, as files and as pictures."""
