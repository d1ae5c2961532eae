"""The weather as particles meet it: a stack of domains, and how it is laid out, packed and sampled."""
