"""The correctors of many overlapping patches, with the work on their overlaps shared.

The function psi_j of a coarse cell T has the least energy among the fine functions that vanish
outside T's patch and whose coarse part is the polynomial lambda_j. With K the fine matrix on the
patch, and C the rows that take each coarse cell's coarse part, that is the saddle-point system

    K psi + C' mu = 0,    C psi = e_j.

The response to a load has the same matrix, with the load in the first equation and zero in the
second. Neighbouring patches share nearly all their cells, so these systems are solved together:

1. `cell` eliminates the interior of each coarse cell, once for all patches. What is left is a
   dense matrix on the cell's *trace*: the separators around it, and its multipliers mu.
2. `plan` joins the cells of a patch pairwise along one tree, as in nested dissection. A step, or
   *front*, that two patches have in common is planned once.
3. `elimination` factors each front, and substitutes for all patches that pass it at once. That
   gives every psi on the trace of every cell in its patch.
4. `finishing` extends these traces into the cell, and `compression` may then replace the many
   pieces on a cell by a few orthonormal functions.

A `tile` does all four for a group of nearby patches. Arrays go in and arrays come out: nothing
here knows a mesh or a coefficient.
"""
