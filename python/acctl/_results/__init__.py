"""Opens stored results, and draws them."""
