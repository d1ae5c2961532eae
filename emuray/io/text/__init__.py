"""Text as people save it: encodings, numbers, dates, tables and YAML."""
