"""The bridge between a LoRaWAN network server and the controller. Start at `running.py`."""
