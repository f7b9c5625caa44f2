"""Job files with a [sweep], and the function ``sweep``."""
