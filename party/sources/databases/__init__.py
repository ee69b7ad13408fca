"""Tables and queries in PostgreSQL and SQLite, which are read where they are and never written."""
