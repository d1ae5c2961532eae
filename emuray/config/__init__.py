"""Every setting, declared once in `sections`. Flags, keywords and their help are derived from that."""
