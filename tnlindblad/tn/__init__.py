"""Matrix product states and operators, with no physics in them.

Conventions, for every module here:

* An MPS is a list of tensors with legs (left, physical, right); the outer bonds have size 1.
* An MPO is a list of tensors with legs (left, out, in, right).
* Bond ``b`` joins sites ``b`` and ``b + 1``; ``cut`` counts the sites to the left of a bond.
* In an ``MPS``, tensors left of ``centre`` are left isometries and those right of it are right
  isometries. The centre has norm 1, and the scale is kept apart as a logarithm.
* Tensors are never changed in place, so copying the list of tensors copies an MPS.
* A sum of products is a list of ``(coefficient, ((site, matrix), ...))`` with increasing sites and
  the identity elsewhere. Equal matrices should be one object, which lets terms share work.
* Stepping uses only ``@``, ``reshape``, slices and ``arrays``, so it runs on any array library.
"""
