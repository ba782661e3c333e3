"""Running as a module of Delft-FEWS's General Adapter: its run file, series, states and diagnostics."""
