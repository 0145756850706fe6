"""The tiles of `pdisc.distributed`, which know nothing of Dask's graphs."""
