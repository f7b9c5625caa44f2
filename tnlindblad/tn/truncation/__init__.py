"""How a bond is cut: the truncated SVD, the norm that it keeps, and the account of losses."""
