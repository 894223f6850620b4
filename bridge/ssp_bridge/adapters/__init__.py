"""The broker, the network servers and Prometheus, each behind a protocol of `ports.py`."""
