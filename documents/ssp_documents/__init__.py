"""Every document that the controller takes and gives, as pydantic models. Nothing here loads NumPy."""
