"""The JSON documents that the controller reads and writes, as pydantic models. Nothing here loads NumPy."""
