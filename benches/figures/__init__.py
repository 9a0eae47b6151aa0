"""Scores the numbers that a result quotes: observables, peaks, c(t), the UPV and forecasts."""
