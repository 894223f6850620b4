"""LoRaWAN, frame by frame. It checks the planner, so it shares no code with it."""
