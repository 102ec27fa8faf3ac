"""The desk file: instruments, calendars, books and their limits."""
