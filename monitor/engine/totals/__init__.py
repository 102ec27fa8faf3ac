"""A total is a book over its members' instruments, whose one portfolio is the sum of theirs."""
