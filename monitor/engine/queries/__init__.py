"""Questions that leave a book as it is."""
