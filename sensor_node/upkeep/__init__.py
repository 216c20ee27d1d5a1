"""Looking after a radio and its computer: checks, and running as a service."""
