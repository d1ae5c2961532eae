"""Holds the loader that logged MLflow models name. Its path may never change."""
