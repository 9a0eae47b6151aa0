"""Times acctl on a GPU, and projects that to many."""
