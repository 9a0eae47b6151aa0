"""Holds the other methods of continuation, to score and to time beside acctl."""
