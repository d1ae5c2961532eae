"""How work is spread, compiled and named, and how its arrays travel."""
