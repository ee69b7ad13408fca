"""One reader for each kind of file or table. None of them knows about keys or options on rows."""
