"""The files from which a rerun continues, and what tells one run from another."""
