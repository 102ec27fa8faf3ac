"""The steps of a book's life: opening, messages, closes, restatements and edits."""
