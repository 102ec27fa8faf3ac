"""Results for people: figures as text, and self-contained HTML reports."""
