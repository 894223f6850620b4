"""A placement for people: in words, in files and in a picture."""
