"""Turns the data and the keywords of a call into the arguments of the command."""
