"""`curvestress run`: files in, a report out, with no service."""
