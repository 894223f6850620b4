"""The physics: the only code, apart from the documents, that the methods and the verifier share."""
