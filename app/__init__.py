"""The service: HTTP, kinds of work, file readers, reports and the store."""

VERSION = "1.1.0"
