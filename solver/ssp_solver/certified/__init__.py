"""The `certified` method: prices first, then whole-number choices, then power. See docs/method.md."""
