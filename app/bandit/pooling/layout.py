"""How ``dynamics`` and its kernels lay out the arrays that they share."""

# What a typical row's Dirichlet prior is blended from. The first three are the fleet's moves.
STEP, ORIGIN, DESTINATION, OWN_STEP, OTHER_ACTION, UNIFORM, NEARBY = range(7)
SOURCES = 7
# Rows of `shares`: a move's chance of being lawful if its row is typical, that of its row being peculiar instead,
# and its chance of being lawful in that case.
LAWFUL, PECULIAR, LAWFUL_IF_PECULIAR = range(3)
PECULIAR_PRIOR_MOVES = 1.0
