"""Convert a plan into an allocation document, with reasons for unserved devices and warnings."""
