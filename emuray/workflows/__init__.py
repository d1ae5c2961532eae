"""The jobs behind the commands, from files to files: a module for each."""
