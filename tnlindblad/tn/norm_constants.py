"""The constants of the norm in ``truncation.weighted_norm``, which its compiled version shares."""

# Up to this many sites an MPS is short. Correlations that the norm cannot see have grown by up to
# 1.2 a site, which over this length leaves rounding errors harmless.
SHORT = 48
# The share of every string that a long MPS keeps across identity sites. It bounds what a gap costs.
GAP_SHARE = 0.02
# A repair of a marginal may be this many times the amplitude that its truncation discarded. A
# larger one means that the identity string has next to no weight.
REPAIR_SIZE = 30
# The discarded share that stands for rounding, so that an exact split is repaired too.
REPAIR_FLOOR = 1e-15
