"""The Python API. Its names are public only as `streamgauge` exports them."""
