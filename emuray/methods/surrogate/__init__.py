"""The surrogate of one job, fitted or not, and what it gives of a receptor."""
