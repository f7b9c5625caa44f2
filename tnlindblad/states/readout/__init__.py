"""What is read from the bare arrays of a state: shots, spectra, pair values and overlaps."""
