"""The orchestrator: clock, interceptor, events, pools, recorders, batches and Dask."""
