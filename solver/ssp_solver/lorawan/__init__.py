"""LoRaWAN access: each device's spreading factor, power and transmissions, for a stated chance of delivery.

Start at `planning.py`. docs/lorawan.md has the model.
"""
