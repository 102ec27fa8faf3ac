"""What people do about a book's figures, and the record of it."""
