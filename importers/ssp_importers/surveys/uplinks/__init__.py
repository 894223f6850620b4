"""The logs of LoRaWAN network servers, read as a survey."""
