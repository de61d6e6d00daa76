"""The two shortcuts of a map, by the number of new sites that one task predicts. Smaller tasks take neither."""

#: From here on, the variances are most of the work, and single precision is worth its small errors in them.
WORTH_SINGLE_PRECISION = 1000
#: From here on, the compiled loops repay the time that loading them takes. Covariances then come from tables.
WORTH_COMPILED_LOOPS = 5000
