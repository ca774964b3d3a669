"""The times in a table: which columns hold them, and what their cells mean."""
