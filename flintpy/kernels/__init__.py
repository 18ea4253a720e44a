"""Run plain NumPy code as fused vector kernels. Nothing here knows of land, pools or modules.

    tracing, functions -> tape -> segments -> codegen -> machine, cache

Stand-ins for arrays (`tracing`) record their operations on a `tape`. The tape is cut into
`segments`, most of which are alike, as the months of a run are. Each kind becomes one loop
(`codegen`). The `driver` then takes a few dozen values at a time through the whole tape, so that
they never leave the processor's cache.
"""
