"""The receptors to emulate or to run, from tables and from files of observations."""
