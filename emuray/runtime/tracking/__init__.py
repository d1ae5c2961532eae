"""All of MLflow: the connection, runs, logged models and the UI."""
