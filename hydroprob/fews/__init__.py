"""This package reads and writes the run file, series, states and diagnostics of Delft-FEWS's General Adapter."""
