"""The interim record: its format, its checks, and what has changed since it was written."""
