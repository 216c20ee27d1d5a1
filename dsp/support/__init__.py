"""What all four packages need for input from users: errors, settings, tables and stored files."""
