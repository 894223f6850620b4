"""What the controller takes and gives, as pydantic models."""
