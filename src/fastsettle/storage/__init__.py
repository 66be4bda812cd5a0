"""Cases and results on disk, as plain tables and records. `Case` and `Result` are built on this."""
