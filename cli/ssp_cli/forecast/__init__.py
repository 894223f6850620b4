"""The output of `ssp forecast`."""
